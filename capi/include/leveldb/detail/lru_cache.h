// The definition of NewLRUCache. cache.h includes this file after its declarations.
#ifndef STEPWELL_LEVELDB_DETAIL_LRU_CACHE_H
#define STEPWELL_LEVELDB_DETAIL_LRU_CACHE_H

#include <list>
#include <mutex>
#include <string>
#include <unordered_map>

#include "leveldb/detail/owned.h"

namespace leveldb {
namespace stepwell_detail {

class LruCache final : public Cache {
 public:
  LruCache() {}
  explicit LruCache(size_t capacity)
      : blocks_(leveldb_cache_create_lru(capacity)), capacity_(capacity) {}
  ~LruCache() override {
    // A deleter may release another entry.
    while (!idle_.empty()) Prune();
  }

  // The cache to which a program's subclass passes its calls, or null. Asking for an id does no harm,
  // since LevelDB asks for one with each table that it opens.
  static const LruCache* WrappedBy(Cache* wrapper) {
    LastToGiveAnId() = nullptr;
    wrapper->NewId();
    return LastToGiveAnId();
  }

  leveldb_cache_t* blocks() const { return blocks_.get(); }

  Handle* Insert(const Slice& key, void* value, size_t charge,
                 void (*deleter)(const Slice& key, void* value)) override {
    Garbage garbage;
    const Lock lock(mutex_);
    Forget(key.ToString(), &garbage);
    const Position entry = held_.emplace(held_.end(), key, value, charge, deleter);
    entry->position = entry;
    if (capacity_ > 0) {
      entry->is_cached = true;
      index_[entry->key] = entry;
      charge_ += charge;
    }
    while (charge_ > capacity_ && !idle_.empty()) Forget(idle_.front().key, &garbage);
    return &*entry;
  }

  Handle* Lookup(const Slice& key) override {
    const Lock lock(mutex_);
    const auto found = index_.find(key.ToString());
    if (found == index_.end()) return nullptr;
    const Position entry = found->second;
    if (entry->holders++ == 0) held_.splice(held_.end(), idle_, entry);
    return &*entry;
  }

  void* Value(Handle* handle) override { return static_cast<Entry*>(handle)->value; }

  void Release(Handle* handle) override {
    Garbage garbage;
    const Lock lock(mutex_);
    const Position entry = static_cast<Entry*>(handle)->position;
    if (--entry->holders > 0) return;
    idle_.splice(idle_.end(), held_, entry);
    if (!entry->is_cached) garbage.entries.splice(garbage.entries.end(), idle_, entry);
  }

  void Erase(const Slice& key) override {
    Garbage garbage;
    const Lock lock(mutex_);
    Forget(key.ToString(), &garbage);
  }

  void Prune() override {
    Garbage garbage;
    const Lock lock(mutex_);
    while (!idle_.empty()) Forget(idle_.front().key, &garbage);
  }

  uint64_t NewId() override {
    const Lock lock(mutex_);
    LastToGiveAnId() = this;
    return ++last_id_;
  }

  size_t TotalCharge() const override {
    const Lock lock(mutex_);
    return charge_ + stepwell_cache_size(blocks_.get());
  }

 private:
  STEPWELL_INLINE_ONLY(bool StepwellIsBuiltIn() const override { return true; })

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

  // Entries whose deleters are due. A function declares this before its lock, so that the deleters
  // run after the lock is released, and may use the cache.
  struct Garbage {
    ~Garbage() {
      for (const Entry& entry : entries) entry.deleter(entry.key, entry.value);
    }
    std::list<Entry> entries;
  };

  static const LruCache*& LastToGiveAnId() {
    static thread_local const LruCache* cache = nullptr;
    return cache;
  }

  void Forget(const std::string& key, Garbage* garbage) {
    const auto found = index_.find(key);
    if (found == index_.end()) return;
    const Position entry = found->second;
    index_.erase(found);
    charge_ -= entry->charge;
    entry->is_cached = false;
    if (entry->holders == 0) garbage->entries.splice(garbage->entries.end(), idle_, entry);
  }

  const Owned<leveldb_cache_t> blocks_;
  const size_t capacity_ = 0;
  mutable std::mutex mutex_;
  std::unordered_map<std::string, Position> index_;
  std::list<Entry> held_;
  std::list<Entry> idle_;  // Least recently used first.
  size_t charge_ = 0;
  uint64_t last_id_ = 0;
};

}  // namespace stepwell_detail

Cache* NewLRUCache(size_t capacity) { return new stepwell_detail::LruCache(capacity); }

}  // namespace leveldb

#endif
