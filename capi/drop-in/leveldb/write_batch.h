// WriteBatch with the layout of LevelDB 1.23. It stands in for include/leveldb/write_batch.h.
//
// Programs copy a batch with their own inline code, as one string. So that holds all of it, as a
// record of the log would: eight bytes for a sequence number, four for the count, and the writes.
#ifndef STEPWELL_LEVELDB_WRITE_BATCH_H
#define STEPWELL_LEVELDB_WRITE_BATCH_H

#include <cstdint>
#include <string>

#include "leveldb/detail/owned.h"
#include "leveldb/status.h"

namespace leveldb {

class WriteBatch {
 public:
  class Handler {
   public:
    virtual ~Handler();
    virtual void Put(const Slice& key, const Slice& value) = 0;
    virtual void Delete(const Slice& key) = 0;
  };

  WriteBatch();
  WriteBatch(const WriteBatch&) = delete;
  WriteBatch& operator=(const WriteBatch&) = delete;
  ~WriteBatch();

  void Put(const Slice& key, const Slice& value);
  void Delete(const Slice& key);
  void Append(const WriteBatch& source);
  void Clear();
  size_t ApproximateSize() const;
  Status Iterate(Handler* handler) const;

 private:
  enum Kind : char { kDelete = 0, kPut = 1 };
  static constexpr size_t kCountAt = 8;
  static constexpr size_t kHeaderSize = 12;

  uint32_t Count() const {
    uint32_t count = 0;
    for (size_t n = 4; n-- > 0;) count = count << 8 | static_cast<uint8_t>(record_[kCountAt + n]);
    return count;
  }

  void AddToCount(uint32_t more) {
    const uint32_t count = Count() + more;
    for (size_t n = 0; n < 4; ++n) record_[kCountAt + n] = static_cast<char>(count >> 8 * n);
  }

  // Its length as a varint, and then the bytes.
  void AddField(const Slice& bytes) {
    size_t len = bytes.size();
    for (; len >= 0x80; len >>= 7) record_.push_back(static_cast<char>(len | 0x80));
    record_.push_back(static_cast<char>(len));
    record_.append(bytes.data(), bytes.size());
  }

  static bool TakeField(Slice* rest, Slice* bytes) {
    uint64_t len = 0;
    for (int shift = 0; shift < 64 && !rest->empty(); shift += 7) {
      const uint8_t byte = static_cast<uint8_t>((*rest)[0]);
      rest->remove_prefix(1);
      len |= uint64_t{byte & 0x7fu} << shift;
      if (byte >= 0x80) continue;
      if (len > rest->size()) return false;
      *bytes = Slice(rest->data(), static_cast<size_t>(len));
      rest->remove_prefix(bytes->size());
      return true;
    }
    return false;
  }

  std::string record_;
};

WriteBatch::Handler::~Handler() {}

WriteBatch::WriteBatch() { Clear(); }
WriteBatch::~WriteBatch() {}

void WriteBatch::Put(const Slice& key, const Slice& value) {
  record_.push_back(kPut);
  AddField(key);
  AddField(value);
  AddToCount(1);
}

void WriteBatch::Delete(const Slice& key) {
  record_.push_back(kDelete);
  AddField(key);
  AddToCount(1);
}

void WriteBatch::Append(const WriteBatch& source) {
  record_.append(source.record_, kHeaderSize, std::string::npos);
  AddToCount(source.Count());
}

void WriteBatch::Clear() { record_.assign(kHeaderSize, '\0'); }
size_t WriteBatch::ApproximateSize() const { return record_.size(); }

// A program may have filled the string itself, so nothing in it is trusted.
Status WriteBatch::Iterate(Handler* handler) const {
  if (record_.size() < kHeaderSize) return Status::Corruption("a batch has no header");
  Slice rest(record_.data() + kHeaderSize, record_.size() - kHeaderSize);
  uint32_t count = 0;
  for (; !rest.empty(); ++count) {
    const char kind = rest[0];
    rest.remove_prefix(1);
    Slice key, value;
    if (kind == kPut && TakeField(&rest, &key) && TakeField(&rest, &value)) {
      handler->Put(key, value);
    } else if (kind == kDelete && TakeField(&rest, &key)) {
      handler->Delete(key);
    } else {
      return Status::Corruption("a write in a batch is malformed");
    }
  }
  return count == Count() ? Status::OK() : Status::Corruption("a batch has the wrong count");
}

namespace stepwell_detail {

// A batch as the C API takes it, which is a copy.
class BatchHandle final : private WriteBatch::Handler {
 public:
  explicit BatchHandle(const WriteBatch& batch)
      : handle_(leveldb_writebatch_create()), status_(batch.Iterate(this)) {}

  leveldb_writebatch_t* get() const { return handle_.get(); }
  const Status& status() const { return status_; }

 private:
  void Put(const Slice& key, const Slice& value) override {
    leveldb_writebatch_put(get(), key.data(), key.size(), value.data(), value.size());
  }
  void Delete(const Slice& key) override {
    leveldb_writebatch_delete(get(), key.data(), key.size());
  }

  const Owned<leveldb_writebatch_t> handle_;
  const Status status_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
