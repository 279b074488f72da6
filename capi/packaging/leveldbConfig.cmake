# Defines leveldb::leveldb, the shared library, and leveldb::leveldb_static.

if(TARGET leveldb::leveldb)
  return()
endif()

get_filename_component(_leveldb_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

add_library(leveldb::leveldb SHARED IMPORTED)
set_target_properties(leveldb::leveldb PROPERTIES
  IMPORTED_LOCATION "${_leveldb_prefix}/lib/libleveldb-stepwell.so.1"
  IMPORTED_SONAME "libleveldb-stepwell.so.1"
  INTERFACE_INCLUDE_DIRECTORIES "${_leveldb_prefix}/include"
  INTERFACE_LINK_LIBRARIES "pthread")

add_library(leveldb::leveldb_static STATIC IMPORTED)
set_target_properties(leveldb::leveldb_static PROPERTIES
  IMPORTED_LOCATION "${_leveldb_prefix}/lib/libleveldb.a"
  INTERFACE_INCLUDE_DIRECTORIES "${_leveldb_prefix}/include"
  INTERFACE_LINK_LIBRARIES "pthread;dl;m")

unset(_leveldb_prefix)
