// From an error of the C API to a Status.
#ifndef STEPWELL_LEVELDB_DETAIL_ERROR_SLOT_H
#define STEPWELL_LEVELDB_DETAIL_ERROR_SLOT_H

#include "leveldb/c.h"
#include "leveldb/status.h"

namespace leveldb {
namespace stepwell_detail {

// The `errptr` of one call to the C API.
class ErrorSlot {
 public:
  ErrorSlot() = default;
  ErrorSlot(const ErrorSlot&) = delete;
  ErrorSlot& operator=(const ErrorSlot&) = delete;
  ~ErrorSlot() {
    if (message_ != nullptr) leveldb_free(message_);
  }

  char** out() { return &message_; }
  bool failed() const { return message_ != nullptr; }
  Status status() const { return failed() ? Status::FromText(message_) : Status(); }

 private:
  char* message_ = nullptr;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
