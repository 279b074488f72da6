// The classes of env.h. They are apart from it so that options.h can use them without
// declaring leveldb::Log, a name that programs also have for things of their own.
#ifndef STEPWELL_LEVELDB_DETAIL_ENVIRONMENT_H
#define STEPWELL_LEVELDB_DETAIL_ENVIRONMENT_H

#include <chrono>
#include <cstdarg>
#include <cstdint>
#include <string>
#include <thread>
#include <vector>

#include "leveldb/detail/owned.h"
#include "leveldb/status.h"

namespace leveldb {

// Receives a database's messages, from any thread. It must not throw.
class Logger {
 public:
  Logger() = default;
  Logger(const Logger&) = delete;
  Logger& operator=(const Logger&) = delete;
  virtual ~Logger() {}

  // The arguments are those of vprintf.
  virtual void Logv(const char* format, std::va_list arguments) = 0;
};

// Where files are kept: on the real file system, or in memory (see helpers/memenv.h).
//
// It is final because the library does its own I/O, and would never call a subclass.
class Env final {
 public:
  Env(const Env&) = delete;
  Env& operator=(const Env&) = delete;

  // The real file system. Do not delete it.
  static Env* Default() {
    // Never destroyed, so that the destructors of other statics can use it.
    static Env* const env = new Env(leveldb_create_default_env());
    return env;
  }

  bool FileExists(const std::string& path) {
    uint64_t size = 0;
    std::vector<std::string> names;
    return GetFileSize(path, &size).ok() || GetChildren(path, &names).ok();
  }

  // The names in `dir`, without "." and "..".
  Status GetChildren(const std::string& dir, std::vector<std::string>* names) {
    stepwell_detail::ErrorSlot error;
    names->clear();
    stepwell_env_list(handle_.get(), dir.c_str(), names, &AddName, error.out());
    return error.status();
  }

  Status GetFileSize(const std::string& path, uint64_t* size) {
    stepwell_detail::ErrorSlot error;
    *size = stepwell_env_file_size(handle_.get(), path.c_str(), error.out());
    return error.status();
  }

  Status RenameFile(const std::string& from, const std::string& to) {
    stepwell_detail::ErrorSlot error;
    stepwell_env_rename(handle_.get(), from.c_str(), to.c_str(), error.out());
    return error.status();
  }

  Status CreateDir(const std::string& path) { return Call(stepwell_env_create_dir, path); }
  Status RemoveDir(const std::string& path) { return Call(stepwell_env_remove_dir, path); }
  Status RemoveFile(const std::string& path) { return Call(stepwell_env_remove_file, path); }
  Status DeleteDir(const std::string& path) { return RemoveDir(path); }
  Status DeleteFile(const std::string& path) { return RemoveFile(path); }

  Status GetTestDirectory(std::string* path) {
    const stepwell_detail::Owned<char> found(leveldb_env_get_test_directory(handle_.get()));
    if (!found) return Status::IOError("cannot allocate the test directory's name");
    *path = found.get();
    return Status::OK();
  }

  // Since the start of 1970.
  uint64_t NowMicros() {
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    return static_cast<uint64_t>(std::chrono::duration_cast<Micros>(now).count());
  }

  void SleepForMicroseconds(int micros) { std::this_thread::sleep_for(Micros(micros)); }

  void StartThread(void (*function)(void* argument), void* argument) {
    std::thread(function, argument).detach();
  }

 private:
  friend class stepwell_detail::Settings;
  friend Env* NewMemEnv(Env* base);

  using Micros = std::chrono::microseconds;

  explicit Env(leveldb_env_t* handle) : handle_(handle) {}

  static void AddName(void* names, const char* name, size_t len) noexcept {
    static_cast<std::vector<std::string>*>(names)->emplace_back(name, len);
  }

  Status Call(void (*function)(leveldb_env_t*, const char*, char**), const std::string& path) {
    stepwell_detail::ErrorSlot error;
    function(handle_.get(), path.c_str(), error.out());
    return error.status();
  }

  const stepwell_detail::Owned<leveldb_env_t> handle_;
};

}  // namespace leveldb

#endif
