#ifndef STEPWELL_LEVELDB_SLICE_H
#define STEPWELL_LEVELDB_SLICE_H

#include <cassert>
#include <cstddef>
#include <cstring>
#include <string>

#include "leveldb/export.h"

namespace leveldb {

// Bytes that belong to someone else, and must outlive the slice.
class Slice {
 public:
  Slice() : Slice("", 0) {}
  Slice(const char* bytes, size_t count) : bytes_(bytes), count_(count) {}
  Slice(const char* text) : Slice(text, std::strlen(text)) {}
  Slice(const std::string& text) : Slice(text.data(), text.size()) {}

  const char* data() const { return bytes_; }
  size_t size() const { return count_; }
  bool empty() const { return count_ == 0; }
  const char* begin() const { return bytes_; }
  const char* end() const { return bytes_ + count_; }
  std::string ToString() const { return {bytes_, count_}; }

  char operator[](size_t index) const {
    assert(index < count_);
    return bytes_[index];
  }

  void clear() { *this = Slice(); }

  void remove_prefix(size_t count) {
    assert(count <= count_);
    *this = Slice(bytes_ + count, count_ - count);
  }

  // Below, at or above 0, in the order of unsigned bytes.
  int compare(const Slice& other) const {
    const int order = CompareFirst(count_ < other.count_ ? count_ : other.count_, other);
    return order != 0 ? order : (count_ > other.count_) - (count_ < other.count_);
  }

  bool starts_with(const Slice& prefix) const {
    return prefix.count_ <= count_ && CompareFirst(prefix.count_, prefix) == 0;
  }

 private:
  // An empty slice may hold a null pointer, which memcmp forbids.
  int CompareFirst(size_t count, const Slice& other) const {
    return count == 0 ? 0 : std::memcmp(bytes_, other.bytes_, count);
  }

  const char* bytes_;
  size_t count_;
};

inline bool operator==(const Slice& a, const Slice& b) {
  return a.size() == b.size() && a.starts_with(b);
}

inline bool operator!=(const Slice& a, const Slice& b) { return !(a == b); }

}  // namespace leveldb

#endif
