#ifndef STEPWELL_LEVELDB_WRITE_BATCH_H
#define STEPWELL_LEVELDB_WRITE_BATCH_H

#include <string>
#include <vector>

#include "leveldb/detail/owned.h"
#include "leveldb/export.h"
#include "leveldb/status.h"

namespace leveldb {

namespace stepwell_detail {
class BatchHandle;
}

// Puts and deletes that DB::Write applies together, in order, or not at all.
class WriteBatch {
 public:
  class Handler {
   public:
    virtual ~Handler() {}
    virtual void Put(const Slice& key, const Slice& value) = 0;
    virtual void Delete(const Slice& key) = 0;
  };

  WriteBatch() : handle_(leveldb_writebatch_create()) {}
  WriteBatch(const WriteBatch& other) : WriteBatch() { Append(other); }
  WriteBatch& operator=(const WriteBatch& other) {
    WriteBatch copy(other);
    handle_.swap(copy.handle_);
    return *this;
  }

  // The bytes are copied.
  void Put(const Slice& key, const Slice& value) {
    leveldb_writebatch_put(handle_.get(), key.data(), key.size(), value.data(), value.size());
  }
  void Delete(const Slice& key) {
    leveldb_writebatch_delete(handle_.get(), key.data(), key.size());
  }
  void Append(const WriteBatch& source) {
    leveldb_writebatch_append(handle_.get(), source.handle_.get());
  }
  void Clear() { leveldb_writebatch_clear(handle_.get()); }

  // The size of its log record, which has a header of 12 bytes.
  size_t ApproximateSize() const { return 12 + stepwell_writebatch_size(handle_.get()); }

  // Shows each write to `handler`, in order. It must not change the batch.
  Status Iterate(Handler* handler) const {
    // Listed first, so that the handler may throw: no exception can pass through the library.
    std::vector<Entry> entries;
    leveldb_writebatch_iterate(handle_.get(), &entries, &ListPut, &ListDelete);
    for (const Entry& entry : entries) {
      entry.is_put ? handler->Put(entry.key, entry.value) : handler->Delete(entry.key);
    }
    return Status::OK();
  }

 private:
  friend class stepwell_detail::BatchHandle;

  struct Entry {
    bool is_put;
    Slice key;
    Slice value;
  };

  static void ListPut(void* entries, const char* key, size_t key_len, const char* value,
                      size_t value_len) noexcept {
    const Entry entry{true, Slice(key, key_len), Slice(value, value_len)};
    static_cast<std::vector<Entry>*>(entries)->push_back(entry);
  }

  static void ListDelete(void* entries, const char* key, size_t key_len) noexcept {
    const Entry entry{false, Slice(key, key_len), Slice()};
    static_cast<std::vector<Entry>*>(entries)->push_back(entry);
  }

  stepwell_detail::Owned<leveldb_writebatch_t> handle_;
};

namespace stepwell_detail {

// A batch as the C API takes it.
class BatchHandle {
 public:
  explicit BatchHandle(const WriteBatch& batch) : handle_(batch.handle_.get()) {}
  leveldb_writebatch_t* get() const { return handle_; }
  Status status() const { return Status::OK(); }

 private:
  leveldb_writebatch_t* const handle_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
