#ifndef STEPWELL_LEVELDB_CACHE_H
#define STEPWELL_LEVELDB_CACHE_H

#include <cstdint>
#include <list>
#include <mutex>
#include <string>
#include <unordered_map>

#include "leveldb/detail/owned.h"
#include "leveldb/export.h"
#include "leveldb/slice.h"

namespace leveldb {

// A cache for Options::block_cache, and a least-recently-used map for the caller's own
// entries. Blocks and entries each have the whole capacity. Threads may share it.
//
// It is final because the library keeps blocks itself, and would never call a subclass.
class Cache final {
 public:
  // An entry that is held, and so is not freed. Pass each one to Release.
  struct Handle {};

  Cache(const Cache&) = delete;
  Cache& operator=(const Cache&) = delete;
  ~Cache() { Prune(); }

  // Replaces any entry for `key`. `deleter` runs once the entry is neither cached nor held.
  Handle* Insert(const Slice& key, void* value, size_t charge,
                 void (*deleter)(const Slice& key, void* value)) {
    const Lock lock(mutex_);
    Forget(key.ToString());
    const Position entry = held_.emplace(held_.end(), key, value, charge, deleter);
    entry->position = entry;
    if (capacity_ > 0) {
      entry->is_cached = true;
      index_[entry->key] = entry;
      charge_ += charge;
    }
    while (charge_ > capacity_ && !idle_.empty()) Forget(idle_.front().key);
    return &*entry;
  }

  // Null if there is no entry for `key`.
  Handle* Lookup(const Slice& key) {
    const Lock lock(mutex_);
    const auto found = index_.find(key.ToString());
    if (found == index_.end()) return nullptr;
    const Position entry = found->second;
    if (entry->holders++ == 0) held_.splice(held_.end(), idle_, entry);
    return &*entry;
  }

  void* Value(Handle* handle) { return static_cast<Entry*>(handle)->value; }

  void Release(Handle* handle) {
    const Lock lock(mutex_);
    const Position entry = static_cast<Entry*>(handle)->position;
    if (--entry->holders > 0) return;
    idle_.splice(idle_.end(), held_, entry);
    if (!entry->is_cached) Free(entry);
  }

  void Erase(const Slice& key) {
    const Lock lock(mutex_);
    Forget(key.ToString());
  }

  // Drops the caller's entries that nobody holds. Blocks stay.
  void Prune() {
    const Lock lock(mutex_);
    while (!idle_.empty()) Forget(idle_.front().key);
  }

  // A number that this cache has not given out before, to keep its users' keys apart.
  uint64_t NewId() {
    const Lock lock(mutex_);
    return ++last_id_;
  }

  // Of blocks and entries together.
  size_t TotalCharge() const {
    const Lock lock(mutex_);
    return charge_ + stepwell_cache_size(blocks_.get());
  }

 private:
  friend class stepwell_detail::Settings;
  friend Cache* NewLRUCache(size_t capacity);

  struct Entry;
  using Lock = std::lock_guard<std::mutex>;
  using Position = std::list<Entry>::iterator;
  using Deleter = void (*)(const Slice&, void*);

  struct Entry : Handle {
    Entry(const Slice& its_key, void* its_value, size_t its_charge, Deleter its_deleter)
        : key(its_key.ToString()), value(its_value), charge(its_charge), deleter(its_deleter) {}

    std::string key;
    void* value;
    size_t charge;
    Deleter deleter;
    size_t holders = 1;
    bool is_cached = false;
    Position position;
  };

  explicit Cache(size_t capacity)
      : blocks_(leveldb_cache_create_lru(capacity)), capacity_(capacity) {}

  void Forget(const std::string& key) {
    const auto found = index_.find(key);
    if (found == index_.end()) return;
    const Position entry = found->second;
    index_.erase(found);
    charge_ -= entry->charge;
    entry->is_cached = false;
    if (entry->holders == 0) Free(entry);
  }

  void Free(Position entry) {
    entry->deleter(entry->key, entry->value);
    idle_.erase(entry);
  }

  const stepwell_detail::Owned<leveldb_cache_t> blocks_;
  const size_t capacity_;
  mutable std::mutex mutex_;
  std::unordered_map<std::string, Position> index_;
  std::list<Entry> held_;
  std::list<Entry> idle_;  // Least recently used first.
  size_t charge_ = 0;
  uint64_t last_id_ = 0;
};

// The caller deletes it.
inline Cache* NewLRUCache(size_t capacity) { return new Cache(capacity); }

}  // namespace leveldb

#endif
