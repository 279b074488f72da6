#ifndef STEPWELL_LEVELDB_HELPERS_MEMENV_H
#define STEPWELL_LEVELDB_HELPERS_MEMENV_H

#include "leveldb/detail/environment.h"
#include "leveldb/export.h"

namespace leveldb {

// An empty file system in memory, for Options::env. The caller deletes it.
inline Env* NewMemEnv(Env* /* base */) { return new Env(stepwell_create_memory_env()); }

}  // namespace leveldb

#endif
