#ifndef STEPWELL_LEVELDB_COMPARATOR_H
#define STEPWELL_LEVELDB_COMPARATOR_H

#include <new>
#include <string>

#include "leveldb/detail/built_in.h"
#include "leveldb/detail/owned.h"
#include "leveldb/export.h"
#include "leveldb/slice.h"

namespace leveldb {

// A total order of keys. Several threads call it at once, and it must not throw.
class Comparator {
 public:
  STEPWELL_INLINE virtual ~Comparator();

  // Below, at or above 0. Keys that compare equal are the same key.
  virtual int Compare(const Slice& a, const Slice& b) const = 0;

  // A database stores this, and refuses to open under any other name.
  virtual const char* Name() const = 0;

  // May replace *start with a shorter key between it and `limit`, to make indexes smaller.
  virtual void FindShortestSeparator(std::string* start, const Slice& limit) const = 0;

  // May replace *key with a shorter key after it. The database does not call this.
  virtual void FindShortSuccessor(std::string* key) const = 0;

 private:
  friend struct stepwell_detail::BuiltIn;
  STEPWELL_INLINE_ONLY(virtual bool StepwellIsBuiltIn() const { return false; })
};

Comparator::~Comparator() {}

namespace stepwell_detail {

class Bytewise final : public Comparator {
 public:
  Bytewise() {}

  int Compare(const Slice& a, const Slice& b) const override { return a.compare(b); }
  const char* Name() const override { return "leveldb.BytewiseComparator"; }

  void FindShortestSeparator(std::string* start, const Slice& limit) const override {
    for (size_t at = 0; at < start->size() && at < limit.size(); ++at) {
      if ((*start)[at] == limit[at]) continue;
      if (Byte((*start)[at]) + 1 < Byte(limit[at])) EndWithNextByte(start, at);
      return;
    }
  }

  void FindShortSuccessor(std::string* key) const override {
    const size_t at = key->find_first_not_of('\xff');
    if (at != std::string::npos) EndWithNextByte(key, at);
  }

 private:
  STEPWELL_INLINE_ONLY(bool StepwellIsBuiltIn() const override { return true; })

  static int Byte(char c) { return static_cast<unsigned char>(c); }

  static void EndWithNextByte(std::string* key, size_t at) {
    key->resize(at + 1);
    key->back() = static_cast<char>(Byte(key->back()) + 1);
  }
};

}  // namespace stepwell_detail

// The order of unsigned bytes, which is the default. Do not delete it.
STEPWELL_INLINE const Comparator* BytewiseComparator() {
  // Never destroyed, so that the destructors of other statics can use it.
  alignas(stepwell_detail::Bytewise) static char storage[sizeof(stepwell_detail::Bytewise)];
  static const Comparator* const order = new (storage) stepwell_detail::Bytewise;
  return order;
}

}  // namespace leveldb

#endif
