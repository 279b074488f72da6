// The definitions for db.h, which includes this file after its declarations.
#ifndef STEPWELL_LEVELDB_DETAIL_DATABASE_H
#define STEPWELL_LEVELDB_DETAIL_DATABASE_H

#include <list>
#include <mutex>
#include <string>

#include "leveldb/detail/cursor.h"
#include "leveldb/detail/settings.h"
#include "leveldb/write_batch.h"

namespace leveldb {
namespace stepwell_detail {

// A snapshot, or with null the latest writes. It has C options ready for either value of
// fill_cache, so that a read allocates none.
class SnapshotOptions final : public Snapshot {
 public:
  explicit SnapshotOptions(const leveldb_snapshot_t* snapshot)
      : snapshot_(snapshot), cached_(NewOptions(true)), uncached_(NewOptions(false)) {}

  const leveldb_readoptions_t* options(bool fill_cache) const {
    return fill_cache ? cached_.get() : uncached_.get();
  }

  // A snapshot's place in its database's list.
  std::list<SnapshotOptions>::iterator position;

 private:
  leveldb_readoptions_t* NewOptions(bool fill_cache) const {
    leveldb_readoptions_t* const made = leveldb_readoptions_create();
    leveldb_readoptions_set_snapshot(made, snapshot_.get());
    leveldb_readoptions_set_fill_cache(made, fill_cache);
    return made;
  }

  const Owned<const leveldb_snapshot_t> snapshot_;
  const Owned<leveldb_readoptions_t> cached_;
  const Owned<leveldb_readoptions_t> uncached_;
};

class Database final : public DB {
 public:
  explicit Database(Owned<leveldb_t> handle)
      : db_(std::move(handle)),
        unsynced_(leveldb_writeoptions_create()),
        synced_(leveldb_writeoptions_create()),
        latest_(nullptr) {
    leveldb_writeoptions_set_sync(synced_.get(), 1);
  }

  Status Put(const WriteOptions& options, const Slice& key, const Slice& value) override {
    ErrorSlot error;
    leveldb_put(db_.get(), For(options), key.data(), key.size(), value.data(), value.size(),
                error.out());
    return error.status();
  }

  Status Delete(const WriteOptions& options, const Slice& key) override {
    ErrorSlot error;
    leveldb_delete(db_.get(), For(options), key.data(), key.size(), error.out());
    return error.status();
  }

  Status Write(const WriteOptions& options, WriteBatch* batch) override {
    if (batch == nullptr) {
      WriteBatch empty;
      return Write(options, &empty);
    }
    const BatchHandle handle(*batch);
    if (!handle.status().ok()) return handle.status();
    ErrorSlot error;
    leveldb_write(db_.get(), For(options), handle.get(), error.out());
    return error.status();
  }

  Status Get(const ReadOptions& options, const Slice& key, std::string* value) override {
    ErrorSlot error;
    const bool found = stepwell_get_with(db_.get(), For(options), key.data(), key.size(), value,
                                         &Assign, error.out()) != 0;
    return found || error.failed() ? error.status() : Status::NotFound(Slice());
  }

  Iterator* NewIterator(const ReadOptions& options) override {
    return new Cursor(leveldb_create_iterator(db_.get(), For(options)));
  }

  const Snapshot* GetSnapshot() override {
    const std::lock_guard<std::mutex> lock(mutex_);
    const auto added = snapshots_.emplace(snapshots_.end(), leveldb_create_snapshot(db_.get()));
    added->position = added;
    return &*added;
  }

  void ReleaseSnapshot(const Snapshot* snapshot) override {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (snapshot) snapshots_.erase(static_cast<const SnapshotOptions*>(snapshot)->position);
  }

  bool GetProperty(const Slice& name, std::string* value) override {
    value->clear();
    const std::string text = name.ToString();
    if (text.find('\0') != std::string::npos) return false;
    const Owned<char> found(leveldb_property_value(db_.get(), text.c_str()));
    if (found) *value = found.get();
    return found != nullptr;
  }

  void GetApproximateSizes(const Range* ranges, int count, uint64_t* sizes) override {
    for (int n = 0; n < count; ++n) {
      const char* const keys[] = {ranges[n].start.data(), ranges[n].limit.data()};
      const size_t lens[] = {ranges[n].start.size(), ranges[n].limit.size()};
      leveldb_approximate_sizes(db_.get(), 1, &keys[0], &lens[0], &keys[1], &lens[1], &sizes[n]);
    }
  }

  void CompactRange(const Slice* first, const Slice* last) override {
    leveldb_compact_range(db_.get(), BytesOf(first), first ? first->size() : 0, BytesOf(last),
                          last ? last->size() : 0);
  }

  STEPWELL_INLINE_ONLY(leveldb_t* StepwellHandle() override { return db_.get(); })

 private:
  const leveldb_writeoptions_t* For(const WriteOptions& options) const {
    return options.sync ? synced_.get() : unsynced_.get();
  }

  const leveldb_readoptions_t* For(const ReadOptions& options) const {
    const SnapshotOptions* const snapshot = static_cast<const SnapshotOptions*>(options.snapshot);
    return (snapshot ? *snapshot : latest_).options(options.fill_cache);
  }

  static void Assign(void* value, const char* bytes, size_t len) noexcept {
    static_cast<std::string*>(value)->assign(bytes, len);
  }

  // Null only for an open end, although an empty slice may hold a null pointer too.
  static const char* BytesOf(const Slice* key) {
    if (key == nullptr) return nullptr;
    return key->empty() ? "" : key->data();
  }

  const Owned<leveldb_t> db_;
  const Owned<leveldb_writeoptions_t> unsynced_;
  const Owned<leveldb_writeoptions_t> synced_;
  const SnapshotOptions latest_;
  std::mutex mutex_;
  std::list<SnapshotOptions> snapshots_;
};

}  // namespace stepwell_detail

Snapshot::~Snapshot() {}
DB::~DB() {}

Status DB::Put(const WriteOptions& options, const Slice& key, const Slice& value) {
  WriteBatch batch;
  batch.Put(key, value);
  return Write(options, &batch);
}

Status DB::Delete(const WriteOptions& options, const Slice& key) {
  WriteBatch batch;
  batch.Delete(key);
  return Write(options, &batch);
}

Status DB::Open(const Options& options, const std::string& name, DB** db) {
  *db = nullptr;
  stepwell_detail::ErrorSlot error;
  const stepwell_detail::Settings settings(options, name);
  stepwell_detail::Owned<leveldb_t> handle(leveldb_open(settings.get(), name.c_str(), error.out()));
  if (!handle) return error.status();
  if (settings.notice()) stepwell_log(handle.get(), settings.notice());
  *db = new stepwell_detail::Database(std::move(handle));
  return Status::OK();
}

Status DestroyDB(const std::string& name, const Options& options) {
  // It uses the env alone, and so the caller may have deleted the rest already.
  Options only_env;
  only_env.env = options.env;
  stepwell_detail::ErrorSlot error;
  const stepwell_detail::Settings settings(only_env, name);
  leveldb_destroy_db(settings.get(), name.c_str(), error.out());
  return error.status();
}

Status RepairDB(const std::string& name, const Options& options) {
  stepwell_detail::ErrorSlot error;
  const stepwell_detail::Settings settings(options, name);
  leveldb_repair_db(settings.get(), name.c_str(), error.out());
  return error.status();
}

}  // namespace leveldb

#endif
