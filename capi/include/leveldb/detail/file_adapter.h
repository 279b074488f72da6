// A program's files, as the library calls them back through stepwell_file_functions_t.
#ifndef STEPWELL_LEVELDB_DETAIL_FILE_ADAPTER_H
#define STEPWELL_LEVELDB_DETAIL_FILE_ADAPTER_H

#include <cstdlib>
#include <cstring>
#include <memory>
#include <string>

#include "leveldb/detail/environment.h"
#include "leveldb/stepwell_bridge.h"

namespace leveldb {
namespace stepwell_detail {

// Hands a callback's failure to the library.
inline void Report(const Status& status, char** errptr) {
  if (status.ok()) return;
  const std::string text = status.ToString();
  *errptr = static_cast<char*>(std::malloc(text.size() + 1));
  // Null would tell the library that the call succeeded.
  if (*errptr == nullptr) std::abort();
  std::memcpy(*errptr, text.c_str(), text.size() + 1);
}

// Turns those C functions into virtual ones. The library deletes it when it closes the file.
class FileAdapter {
 public:
  FileAdapter() = default;
  FileAdapter(const FileAdapter&) = delete;
  FileAdapter& operator=(const FileAdapter&) = delete;
  virtual ~FileAdapter() {}

  // The `file` argument of these functions must point to this class, and not to a subclass.
  static const stepwell_file_functions_t* Functions() {
    static const stepwell_file_functions_t functions = {&OnRead, &OnAppend, &OnSync, &OnClose};
    return &functions;
  }

 private:
  virtual Status Read(uint64_t, size_t, Slice*, char*) { return Status::NotSupported("reading"); }
  virtual Status Append(const Slice&) { return Status::NotSupported("writing"); }
  virtual Status Sync() { return Status::OK(); }
  virtual Status Close() { return Status::OK(); }

  static size_t OnRead(void* file, uint64_t offset, char* buffer, size_t len,
                       char** errptr) noexcept {
    Slice bytes;
    const Status status = static_cast<FileAdapter*>(file)->Read(offset, len, &bytes, buffer);
    Report(status, errptr);
    if (!status.ok() || bytes.empty()) return 0;
    if (bytes.size() < len) len = bytes.size();
    if (bytes.data() != buffer) std::memmove(buffer, bytes.data(), len);
    return len;
  }

  static void OnAppend(void* file, const char* bytes, size_t len, char** errptr) noexcept {
    Report(static_cast<FileAdapter*>(file)->Append(Slice(bytes, len)), errptr);
  }

  static void OnSync(void* file, char** errptr) noexcept {
    Report(static_cast<FileAdapter*>(file)->Sync(), errptr);
  }

  static void OnClose(void* state, char** errptr) noexcept {
    const std::unique_ptr<FileAdapter> file(static_cast<FileAdapter*>(state));
    Report(file->Close(), errptr);
  }
};

// A file that the program syncs and closes itself.
class BorrowedOutput final : public FileAdapter {
 public:
  // LevelDB's TableBuilder flushes each block, and its DumpFile flushes nothing.
  enum Flushing { kFlushEachAppend, kNeverFlush };

  // It outlives the adapter, which the library deletes.
  struct Outcome {
    uint64_t bytes = 0;
    Status failure;  // The first.
  };

  BorrowedOutput(WritableFile* file, Flushing flushing, Outcome* written)
      : file_(file), flushing_(flushing), written_(written) {}

 private:
  Status Append(const Slice& bytes) override {
    Status status = file_->Append(bytes);
    if (status.ok() && flushing_ == kFlushEachAppend) status = file_->Flush();
    if (status.ok()) written_->bytes += bytes.size();
    if (written_->failure.ok()) written_->failure = status;
    return status;
  }

  WritableFile* const file_;
  const Flushing flushing_;
  Outcome* const written_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
