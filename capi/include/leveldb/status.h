#ifndef STEPWELL_LEVELDB_STATUS_H
#define STEPWELL_LEVELDB_STATUS_H

#include <algorithm>
#include <cstdlib>
#include <string>

#include "leveldb/export.h"
#include "leveldb/slice.h"

namespace leveldb {

namespace stepwell_detail {
class ErrorSlot;
}

// Success, or an error message whose first words give its class.
class Status {
 public:
  Status() noexcept {}

  static Status OK() { return Status(); }
  static Status NotFound(const Slice& what, const Slice& why = Slice()) {
    return Status("NotFound: ", what, why);
  }
  static Status Corruption(const Slice& what, const Slice& why = Slice()) {
    return Status("Corruption: ", what, why);
  }
  static Status NotSupported(const Slice& what, const Slice& why = Slice()) {
    return Status("Not implemented: ", what, why);
  }
  static Status InvalidArgument(const Slice& what, const Slice& why = Slice()) {
    return Status("Invalid argument: ", what, why);
  }
  static Status IOError(const Slice& what, const Slice& why = Slice()) {
    return Status("IO error: ", what, why);
  }

  bool ok() const { return text_.empty(); }
  bool IsNotFound() const { return Begins("NotFound: "); }
  bool IsCorruption() const { return Begins("Corruption: "); }
  bool IsNotSupportedError() const { return Begins("Not implemented: "); }
  bool IsInvalidArgument() const { return Begins("Invalid argument: "); }
  bool IsIOError() const { return Begins("IO error: "); }

  std::string ToString() const { return ok() ? "OK" : text_; }

 private:
  friend class stepwell_detail::ErrorSlot;

  Status(const char* kind, const Slice& what, const Slice& why) : text_(kind) {
    text_.append(what.data(), what.size());
    if (!why.empty()) text_.append(": ").append(why.data(), why.size());
  }

  // From a message of the C API.
  static Status FromText(const char* text) { return Status(text, Slice(), Slice()); }

  bool Begins(const char* kind) const { return Slice(text_).starts_with(kind); }

  // "NotFound: " fits inside a string object, so a missed lookup allocates nothing.
  std::string text_;
};

}  // namespace leveldb

#endif
