#ifndef STEPWELL_LEVELDB_CACHE_H
#define STEPWELL_LEVELDB_CACHE_H

#include <cstdint>

#include "leveldb/detail/built_in.h"
#include "leveldb/export.h"
#include "leveldb/slice.h"

namespace leveldb {

// A map from keys to values that it evicts to stay within a capacity. Threads may share it.
//
// The library keeps a database's blocks itself, and calls a subclass for none of them. If
// Options::block_cache is a subclass whose NewId calls that of a NewLRUCache, the blocks go to that
// cache. Under any other they go to one of 8 MiB. Either way the database's log says so.
class Cache {
 public:
  // An entry that is held, and so is not freed. Pass each one to Release.
  struct Handle {};

  Cache() = default;
  Cache(const Cache&) = delete;
  Cache& operator=(const Cache&) = delete;
  STEPWELL_TAGGED STEPWELL_INLINE virtual ~Cache();

  // Replaces any entry for `key`. `deleter` runs once the entry is neither cached nor held.
  virtual Handle* Insert(const Slice& key, void* value, size_t charge,
                         void (*deleter)(const Slice& key, void* value)) = 0;

  // Null if there is no entry for `key`.
  virtual Handle* Lookup(const Slice& key) = 0;

  virtual void Release(Handle* handle) = 0;
  virtual void* Value(Handle* handle) = 0;
  virtual void Erase(const Slice& key) = 0;

  // A number that this cache has not given out before, to keep its users' keys apart.
  virtual uint64_t NewId() = 0;

  // Drops the caller's entries that nobody holds. Blocks stay.
  STEPWELL_TAGGED virtual void Prune() {}

  // Of blocks and entries together.
  virtual size_t TotalCharge() const = 0;

 private:
  friend struct stepwell_detail::BuiltIn;
  STEPWELL_INLINE_ONLY(virtual bool StepwellIsBuiltIn() const { return false; })

#ifdef STEPWELL_DROP_IN
  void* unused_;  // LevelDB 1.23 has one, and so the members of its subclasses lie after it.
#endif
};

Cache::~Cache() {}

// A cache for Options::block_cache, and a least-recently-used map for the caller's own entries.
// Blocks and entries each have the whole capacity. The caller deletes it.
STEPWELL_TAGGED STEPWELL_INLINE Cache* NewLRUCache(size_t capacity);

}  // namespace leveldb

#include "leveldb/detail/lru_cache.h"

#endif
