#ifndef STEPWELL_LEVELDB_HELPERS_MEMENV_H
#define STEPWELL_LEVELDB_HELPERS_MEMENV_H

#include "leveldb/detail/built_in_env.h"
#include "leveldb/export.h"

namespace leveldb {

// An empty file system in memory, for Options::env. It has the threads and the clock of `base`, which
// must outlive it if it is a subclass of the program's. The caller deletes it.
STEPWELL_TAGGED STEPWELL_INLINE Env* NewMemEnv(Env* base) {
  return stepwell_detail::BuiltInEnv::NewInMemory(base);
}

}  // namespace leveldb

#endif
