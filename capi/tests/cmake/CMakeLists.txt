cmake_minimum_required(VERSION 3.16)
project(consumer C)

find_package(leveldb 1.23 REQUIRED)

foreach(library leveldb leveldb_static)
  add_executable(with_${library} ../additions.c)
  target_link_libraries(with_${library} leveldb::${library})
endforeach()
