// The files, locks and loggers of the built-in envs.
#ifndef STEPWELL_LEVELDB_DETAIL_BUILT_IN_FILES_H
#define STEPWELL_LEVELDB_DETAIL_BUILT_IN_FILES_H

#include <chrono>
#include <cstdarg>
#include <cstdio>
#include <ctime>
#include <memory>
#include <mutex>
#include <string>
#include <utility>

#include "leveldb/detail/environment.h"
#include "leveldb/detail/error_slot.h"
#include "leveldb/detail/owned.h"

namespace leveldb {
namespace stepwell_detail {

inline Status ReadAt(const stepwell_file_t* file, uint64_t offset, size_t count, Slice* bytes,
                     char* scratch) {
  ErrorSlot error;
  *bytes = Slice(scratch, stepwell_file_read(file, offset, scratch, count, error.out()));
  return error.status();
}

class BuiltInSequentialFile final : public SequentialFile {
 public:
  explicit BuiltInSequentialFile(Owned<stepwell_file_t> file) : file_(std::move(file)) {}

  Status Read(size_t count, Slice* bytes, char* scratch) override {
    const Status status = ReadAt(file_.get(), position_, count, bytes, scratch);
    position_ += bytes->size();
    return status;
  }

  // It must stop at the end of the file, whose size the C API does not tell. So it reads the last
  // byte of each step, and halves a step that would pass the end.
  Status Skip(uint64_t count) override {
    uint64_t step = uint64_t{1} << 62;  // Offsets are signed in the system's calls.
    while (count > 0 && step > 0) {
      if (step > count) step = count;
      char scratch;
      Slice last;
      const Status status = ReadAt(file_.get(), position_ + step - 1, 1, &last, &scratch);
      if (!status.ok()) return status;
      if (last.empty()) {
        step /= 2;
      } else {
        position_ += step;
        count -= step;
      }
    }
    return Status::OK();
  }

 private:
  const Owned<stepwell_file_t> file_;
  uint64_t position_ = 0;
};

class BuiltInRandomAccessFile final : public RandomAccessFile {
 public:
  explicit BuiltInRandomAccessFile(Owned<stepwell_file_t> file) : file_(std::move(file)) {}

  Status Read(uint64_t offset, size_t count, Slice* bytes, char* scratch) const override {
    return ReadAt(file_.get(), offset, count, bytes, scratch);
  }

 private:
  const Owned<stepwell_file_t> file_;
};

class BuiltInWritableFile final : public WritableFile {
 public:
  // Appends are gathered up to `buffer_size` bytes.
  BuiltInWritableFile(Owned<stepwell_file_t> file, size_t buffer_size)
      : file_(std::move(file)), buffer_size_(buffer_size) {}
  ~BuiltInWritableFile() override { Close(); }

  Status Append(const Slice& bytes) override {
    if (file_ && bytes.size() <= buffer_size_ - buffer_.size()) {
      buffer_.append(bytes.data(), bytes.size());
      return Status::OK();
    }
    const Status flushed = Flush();
    return flushed.ok() ? Write(bytes) : flushed;
  }

  Status Close() override {
    const Status flushed = file_ ? Flush() : Status::OK();
    file_.reset();
    return flushed;
  }

  Status Flush() override {
    const Status written = Write(buffer_);
    buffer_.clear();
    return written;
  }

  Status Sync() override {
    const Status flushed = Flush();
    if (!flushed.ok()) return flushed;
    ErrorSlot error;
    stepwell_file_sync(file_.get(), error.out());
    return error.status();
  }

 private:
  Status Write(const Slice& bytes) {
    if (!file_) return Status::IOError("the file is closed");
    ErrorSlot error;
    stepwell_file_append(file_.get(), bytes.data(), bytes.size(), error.out());
    return error.status();
  }

  Owned<stepwell_file_t> file_;  // Null once it is closed.
  const size_t buffer_size_;
  std::string buffer_;
};

class BuiltInLock final : public FileLock {
 public:
  explicit BuiltInLock(Owned<stepwell_file_t> file) : file_(std::move(file)) {}

 private:
  const Owned<stepwell_file_t> file_;
};

// Writes a line for each message, after the local time. Without a file it discards them.
class BuiltInLogger final : public Logger {
 public:
  explicit BuiltInLogger(WritableFile* file) : file_(file) {}

  void Logv(const char* format, std::va_list arguments) override {
    if (!file_) return;
    std::string line = Timestamp() + Format(format, arguments);
    if (line.back() != '\n') line += '\n';
    const std::lock_guard<std::mutex> lock(mutex_);
    // A failure to log has nowhere left to be reported.
    if (file_->Append(line).ok()) file_->Flush();
  }

 private:
  static std::string Timestamp() {
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    const auto micros = std::chrono::duration_cast<std::chrono::microseconds>(now).count();
    const std::time_t seconds = static_cast<std::time_t>(micros / 1000000);
    std::tm local = std::tm();
#ifdef _WIN32
    localtime_s(&local, &seconds);
#else
    localtime_r(&seconds, &local);
#endif
    char text[64];
    const size_t len = std::strftime(text, sizeof text, "%Y/%m/%d-%H:%M:%S", &local);
    std::snprintf(text + len, sizeof text - len, ".%06d ", static_cast<int>(micros % 1000000));
    return text;
  }

#ifdef __GNUC__
  __attribute__((format(printf, 1, 0)))
#endif
  static std::string Format(const char* format, std::va_list arguments) {
    std::va_list copy;
    va_copy(copy, arguments);
    const int len = std::vsnprintf(nullptr, 0, format, copy);
    va_end(copy);
    if (len <= 0) return std::string();
    std::string text(static_cast<size_t>(len) + 1, '\0');
    std::vsnprintf(&text[0], text.size(), format, arguments);
    text.pop_back();
    return text;
  }

  std::mutex mutex_;
  const std::unique_ptr<WritableFile> file_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
