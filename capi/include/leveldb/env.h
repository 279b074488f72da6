// Env, its files and Logger are in detail/environment.h. Include this header for them.
#ifndef STEPWELL_LEVELDB_ENV_H
#define STEPWELL_LEVELDB_ENV_H

#include <cstdarg>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "leveldb/detail/built_in_env.h"
#include "leveldb/detail/environment.h"
#include "leveldb/export.h"
#include "leveldb/status.h"

namespace leveldb {

// Sends a printf-style message to `logger`, unless that is null.
#ifdef __GNUC__
__attribute__((format(printf, 2, 3)))
#endif
STEPWELL_INLINE void Log(Logger* logger, const char* format, ...) {
  if (logger == nullptr) return;
  std::va_list arguments;
  va_start(arguments, format);
  logger->Logv(format, arguments);
  va_end(arguments);
}

// Makes `bytes` the whole file, and does not sync it. After a failure to write, the file is removed.
STEPWELL_INLINE Status WriteStringToFile(Env* env, const Slice& bytes, const std::string& path) {
  WritableFile* opened = nullptr;
  Status status = env->NewWritableFile(path, &opened);
  if (!status.ok()) return status;
  std::unique_ptr<WritableFile> file(opened);
  status = file->Append(bytes);
  if (status.ok()) status = file->Close();
  file.reset();
  if (!status.ok()) env->RemoveFile(path);
  return status;
}

STEPWELL_INLINE Status ReadFileToString(Env* env, const std::string& path, std::string* bytes) {
  bytes->clear();
  SequentialFile* opened = nullptr;
  Status status = env->NewSequentialFile(path, &opened);
  if (!status.ok()) return status;
  const std::unique_ptr<SequentialFile> file(opened);
  std::vector<char> scratch(size_t{64} << 10);
  while (true) {
    Slice piece;
    status = file->Read(scratch.size(), &piece, scratch.data());
    if (!status.ok() || piece.empty()) return status;
    bytes->append(piece.data(), piece.size());
  }
}

// Passes every call on to another env, so that a subclass overrides only what it changes.
class EnvWrapper : public Env {
 public:
  explicit EnvWrapper(Env* inner) : inner_(inner) {}
  STEPWELL_INLINE ~EnvWrapper() override;

  Env* target() const { return inner_; }

  Status NewSequentialFile(const std::string& path, SequentialFile** file) override {
    return inner_->NewSequentialFile(path, file);
  }
  Status NewRandomAccessFile(const std::string& path, RandomAccessFile** file) override {
    return inner_->NewRandomAccessFile(path, file);
  }
  Status NewWritableFile(const std::string& path, WritableFile** file) override {
    return inner_->NewWritableFile(path, file);
  }
  Status NewAppendableFile(const std::string& path, WritableFile** file) override {
    return inner_->NewAppendableFile(path, file);
  }
  bool FileExists(const std::string& path) override { return inner_->FileExists(path); }
  Status GetChildren(const std::string& dir, std::vector<std::string>* names) override {
    return inner_->GetChildren(dir, names);
  }
  Status RemoveFile(const std::string& path) override { return inner_->RemoveFile(path); }
  Status CreateDir(const std::string& path) override { return inner_->CreateDir(path); }
  Status RemoveDir(const std::string& path) override { return inner_->RemoveDir(path); }
  Status GetFileSize(const std::string& path, uint64_t* size) override {
    return inner_->GetFileSize(path, size);
  }
  Status RenameFile(const std::string& from, const std::string& to) override {
    return inner_->RenameFile(from, to);
  }
  Status LockFile(const std::string& path, FileLock** lock) override {
    return inner_->LockFile(path, lock);
  }
  Status UnlockFile(FileLock* lock) override { return inner_->UnlockFile(lock); }
  void Schedule(void (*function)(void*), void* argument) override {
    inner_->Schedule(function, argument);
  }
  void StartThread(void (*function)(void*), void* argument) override {
    inner_->StartThread(function, argument);
  }
  Status GetTestDirectory(std::string* path) override { return inner_->GetTestDirectory(path); }
  Status NewLogger(const std::string& path, Logger** logger) override {
    return inner_->NewLogger(path, logger);
  }
  uint64_t NowMicros() override { return inner_->NowMicros(); }
  void SleepForMicroseconds(int micros) override { inner_->SleepForMicroseconds(micros); }

 private:
  Env* inner_;
};

EnvWrapper::~EnvWrapper() {}

}  // namespace leveldb

#endif
