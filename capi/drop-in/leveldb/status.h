// Status with the layout of LevelDB 1.23. It stands in for include/leveldb/status.h.
//
// Programs have their own inline copies of most of it. So they read the code out of the state, and
// free the state with delete[].
#ifndef STEPWELL_LEVELDB_STATUS_H
#define STEPWELL_LEVELDB_STATUS_H

#include <cstdint>
#include <cstring>
#include <string>
#include <utility>

#include "leveldb/slice.h"

namespace leveldb {

namespace stepwell_detail {
class ErrorSlot;
}

class Status {
 public:
  Status() noexcept {}
  Status(const Status& other) : state_(other.ok() ? nullptr : CopyState(other.state_)) {}
  Status(Status&& other) noexcept { std::swap(state_, other.state_); }
  Status& operator=(Status other) noexcept {
    std::swap(state_, other.state_);
    return *this;
  }
  ~Status() { delete[] state_; }

  static Status OK() { return Status(); }
  static Status NotFound(const Slice& what) { return Status(kNotFound, what, Slice()); }
  static Status Corruption(const Slice& what) { return Status(kCorruption, what, Slice()); }
  static Status InvalidArgument(const Slice& what) {
    return Status(kInvalidArgument, what, Slice());
  }
  static Status IOError(const Slice& what) { return Status(kIOError, what, Slice()); }
  static Status NotSupported(const Slice& what, const Slice& why = Slice()) {
    return Status(kNotSupported, what, why);
  }

  bool ok() const { return state_ == nullptr; }
  std::string ToString() const;

 private:
  friend class stepwell_detail::ErrorSlot;

  enum Code { kOk, kNotFound, kCorruption, kNotSupported, kInvalidArgument, kIOError };

  // The state is the length of the message, a byte with the code, and the message.
  static constexpr size_t kCodeAt = sizeof(uint32_t);
  static constexpr size_t kMessageAt = kCodeAt + 1;

  Status(Code code, const Slice& what, const Slice& why);

  static const char* CopyState(const char* state);

  static size_t MessageLength(const char* state) {
    uint32_t len = 0;
    std::memcpy(&len, state, sizeof len);
    return len;
  }

  static const char* FirstWordsOf(Code code) {
    static const char* const words[] = {
        "OK", "NotFound: ", "Corruption: ", "Not implemented: ", "Invalid argument: ", "IO error: "};
    return words[code];
  }

  // From a message of the C API.
  static Status FromText(Slice text) {
    for (const Code code : {kNotFound, kCorruption, kNotSupported, kInvalidArgument, kIOError}) {
      const Slice words = FirstWordsOf(code);
      if (!text.starts_with(words)) continue;
      text.remove_prefix(words.size());
      return Status(code, text, Slice());
    }
    return IOError(text);
  }

  const char* state_ = nullptr;
};

Status::Status(Code code, const Slice& what, const Slice& why) {
  const Slice parts[] = {what, why.empty() ? "" : ": ", why};
  const uint32_t len = static_cast<uint32_t>(parts[0].size() + parts[1].size() + parts[2].size());
  char* const state = new char[kMessageAt + len];
  std::memcpy(state, &len, sizeof len);
  state[kCodeAt] = static_cast<char>(code);
  size_t filled = 0;
  for (const Slice& part : parts) {
    const size_t count = part.size() < len - filled ? part.size() : len - filled;
    if (count > 0) std::memcpy(state + kMessageAt + filled, part.data(), count);
    filled += count;
  }
  state_ = state;
}

const char* Status::CopyState(const char* state) {
  const size_t size = kMessageAt + MessageLength(state);
  return static_cast<char*>(std::memcpy(new char[size], state, size));
}

std::string Status::ToString() const {
  if (ok()) return FirstWordsOf(kOk);
  std::string text = FirstWordsOf(static_cast<Code>(state_[kCodeAt]));
  return text.append(state_ + kMessageAt, MessageLength(state_));
}

}  // namespace leveldb

#endif
