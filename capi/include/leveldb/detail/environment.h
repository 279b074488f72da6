// The interfaces of env.h. They are apart from it so that options.h can use them without
// declaring leveldb::Log, a name that programs also have for things of their own.
#ifndef STEPWELL_LEVELDB_DETAIL_ENVIRONMENT_H
#define STEPWELL_LEVELDB_DETAIL_ENVIRONMENT_H

#include <cstdarg>
#include <cstdint>
#include <string>
#include <vector>

#include "leveldb/detail/built_in.h"
#include "leveldb/status.h"

namespace leveldb {

// Receives a database's messages, from any thread. It must not throw.
class Logger {
 public:
  Logger() = default;
  Logger(const Logger&) = delete;
  Logger& operator=(const Logger&) = delete;
  STEPWELL_INLINE virtual ~Logger();

  // The arguments are those of vprintf.
  virtual void Logv(const char* format, std::va_list arguments) = 0;
};

// A file that one thread at a time reads from front to back.
class SequentialFile {
 public:
  SequentialFile() = default;
  SequentialFile(const SequentialFile&) = delete;
  SequentialFile& operator=(const SequentialFile&) = delete;
  STEPWELL_INLINE virtual ~SequentialFile();

  // Points *bytes at up to `count` of them, and at none only at the end of the file. They may lie
  // in `scratch`, which has room for `count`.
  virtual Status Read(size_t count, Slice* bytes, char* scratch) = 0;

  // Stops at the end of the file, which is no error.
  virtual Status Skip(uint64_t count) = 0;
};

// A file that any number of threads read at once.
class RandomAccessFile {
 public:
  RandomAccessFile() = default;
  RandomAccessFile(const RandomAccessFile&) = delete;
  RandomAccessFile& operator=(const RandomAccessFile&) = delete;
  STEPWELL_INLINE virtual ~RandomAccessFile();

  // As SequentialFile::Read, at `offset`.
  virtual Status Read(uint64_t offset, size_t count, Slice* bytes, char* scratch) const = 0;
};

// A file that one thread at a time writes from front to back.
class WritableFile {
 public:
  WritableFile() = default;
  WritableFile(const WritableFile&) = delete;
  WritableFile& operator=(const WritableFile&) = delete;
  STEPWELL_INLINE virtual ~WritableFile();

  // May keep the bytes in a buffer.
  virtual Status Append(const Slice& bytes) = 0;

  // Flushes. Nothing else may be called after it.
  virtual Status Close() = 0;

  // Makes what has been appended survive a crash of the process.
  virtual Status Flush() = 0;

  // Makes it survive a power cut.
  virtual Status Sync() = 0;
};

// A lock that is held. Env::UnlockFile deletes it.
class FileLock {
 public:
  FileLock() = default;
  FileLock(const FileLock&) = delete;
  FileLock& operator=(const FileLock&) = delete;
  STEPWELL_INLINE virtual ~FileLock();
};

// Where files are kept: on the real file system, in memory (see helpers/memenv.h), or wherever a
// subclass puts them. Several threads call it at once, and neither it nor its files may throw.
//
// A database calls a subclass for all of its files and for its LOG. It has threads and a clock of its
// own, and so never calls Schedule, StartThread, NowMicros or SleepForMicroseconds.
class Env {
 public:
  STEPWELL_TAGGED STEPWELL_INLINE Env();
  Env(const Env&) = delete;
  Env& operator=(const Env&) = delete;
  STEPWELL_TAGGED STEPWELL_INLINE virtual ~Env();

  // The real file system. Do not delete it. It is defined in built_in_env.h.
  STEPWELL_TAGGED static STEPWELL_INLINE Env* Default();

  // Each of these stores a file in *file for the caller to delete, or null on failure. The last
  // two create it if need be. NewWritableFile empties it, and NewAppendableFile may be unsupported.
  virtual Status NewSequentialFile(const std::string& path, SequentialFile** file) = 0;
  virtual Status NewRandomAccessFile(const std::string& path, RandomAccessFile** file) = 0;
  virtual Status NewWritableFile(const std::string& path, WritableFile** file) = 0;
  STEPWELL_INLINE virtual Status NewAppendableFile(const std::string& path, WritableFile** file);

  virtual bool FileExists(const std::string& path) = 0;

  // The names in `dir`. Our own envs leave out "." and "..".
  virtual Status GetChildren(const std::string& dir, std::vector<std::string>* names) = 0;

  // By default each Remove calls its Delete and the other way round, so a subclass overrides either.
  STEPWELL_TAGGED STEPWELL_INLINE virtual Status RemoveFile(const std::string& path);
  STEPWELL_TAGGED STEPWELL_INLINE virtual Status DeleteFile(const std::string& path);
  virtual Status CreateDir(const std::string& path) = 0;
  STEPWELL_TAGGED STEPWELL_INLINE virtual Status RemoveDir(const std::string& path);
  STEPWELL_TAGGED STEPWELL_INLINE virtual Status DeleteDir(const std::string& path);

  virtual Status GetFileSize(const std::string& path, uint64_t* size) = 0;

  // Replaces any file at `to`, in one step.
  virtual Status RenameFile(const std::string& from, const std::string& to) = 0;

  // Creates the file if need be. If anyone holds its lock, this process included, fails at once.
  virtual Status LockFile(const std::string& path, FileLock** lock) = 0;
  virtual Status UnlockFile(FileLock* lock) = 0;

  // Has function(argument) called on another thread. Our own envs make such calls one at a time, in
  // order.
  virtual void Schedule(void (*function)(void* argument), void* argument) = 0;

  // The same, on a thread that ends when it returns.
  virtual void StartThread(void (*function)(void* argument), void* argument) = 0;

  // A directory that exists, for tests to use.
  virtual Status GetTestDirectory(std::string* path) = 0;

  // Stores a logger that appends to a file in *logger, for the caller to delete.
  virtual Status NewLogger(const std::string& path, Logger** logger) = 0;

  // For our own envs, since the start of 1970.
  virtual uint64_t NowMicros() = 0;

  virtual void SleepForMicroseconds(int micros) = 0;

 private:
  friend struct stepwell_detail::BuiltIn;
  STEPWELL_INLINE_ONLY(virtual bool StepwellIsBuiltIn() const { return false; })
};

Logger::~Logger() {}
SequentialFile::~SequentialFile() {}
RandomAccessFile::~RandomAccessFile() {}
WritableFile::~WritableFile() {}
FileLock::~FileLock() {}

Env::Env() {}
Env::~Env() {}

Status Env::NewAppendableFile(const std::string& path, WritableFile** file) {
  *file = nullptr;
  return Status::NotSupported("NewAppendableFile", path);
}

Status Env::RemoveFile(const std::string& path) { return DeleteFile(path); }
Status Env::DeleteFile(const std::string& path) { return RemoveFile(path); }
Status Env::RemoveDir(const std::string& path) { return DeleteDir(path); }
Status Env::DeleteDir(const std::string& path) { return RemoveDir(path); }

}  // namespace leveldb

#endif
