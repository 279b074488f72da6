// The built-in envs: the real file system, and one in memory.
#ifndef STEPWELL_LEVELDB_DETAIL_BUILT_IN_ENV_H
#define STEPWELL_LEVELDB_DETAIL_BUILT_IN_ENV_H

#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "leveldb/detail/built_in_files.h"
#include "leveldb/detail/environment.h"
#include "leveldb/detail/owned.h"
#include "leveldb/detail/work_queue.h"

namespace leveldb {
namespace stepwell_detail {

class BuiltInEnv final : public Env {
 public:
  BuiltInEnv() {}

  static Env* NewForSystem() {
    BuiltInEnv* const env = new BuiltInEnv;
    env->handle_.reset(leveldb_create_default_env());
    return env;
  }

  // `base` may be null.
  static Env* NewInMemory(Env* base) {
    BuiltInEnv* const env = new BuiltInEnv;
    env->handle_.reset(stepwell_create_memory_env());
    env->is_in_memory_ = true;
    const BuiltInEnv* const own_base = BuiltIn::As<BuiltInEnv>(base);
    env->base_ = own_base ? own_base->base_ : base;
    return env;
  }

  leveldb_env_t* handle() const { return handle_.get(); }

  Status NewSequentialFile(const std::string& path, SequentialFile** file) override {
    return Open<BuiltInSequentialFile>(path, stepwell_open_sequential, file);
  }

  Status NewRandomAccessFile(const std::string& path, RandomAccessFile** file) override {
    return Open<BuiltInRandomAccessFile>(path, stepwell_open_random, file);
  }

  Status NewWritableFile(const std::string& path, WritableFile** file) override {
    return Open<BuiltInWritableFile>(path, stepwell_open_truncate, file, BufferSize());
  }

  Status NewAppendableFile(const std::string& path, WritableFile** file) override {
    return Open<BuiltInWritableFile>(path, stepwell_open_append, file, BufferSize());
  }

  bool FileExists(const std::string& path) override {
    uint64_t size = 0;
    if (GetFileSize(path, &size).ok()) return true;
    ErrorSlot error;
    std::vector<std::string> names;
    stepwell_env_list(handle(), path.c_str(), &names, &AddName, error.out());
    return !error.failed();
  }

  Status GetChildren(const std::string& dir, std::vector<std::string>* names) override {
    ErrorSlot error;
    names->clear();
    stepwell_env_list(handle(), dir.c_str(), names, &AddName, error.out());
#ifdef STEPWELL_DROP_IN
    // A program that was built for LevelDB may count on these.
    if (!error.failed() && !is_in_memory_) names->insert(names->begin(), {".", ".."});
#endif
    return OnDiskOnly(error.status());
  }

  Status RemoveFile(const std::string& path) override {
    return Call(stepwell_env_remove_file, path);
  }

  Status CreateDir(const std::string& path) override {
    return OnDiskOnly(Call(stepwell_env_create_dir, path));
  }

  Status RemoveDir(const std::string& path) override {
    return OnDiskOnly(Call(stepwell_env_remove_dir, path));
  }

  Status GetFileSize(const std::string& path, uint64_t* size) override {
    ErrorSlot error;
    *size = stepwell_env_file_size(handle(), path.c_str(), error.out());
    return error.status();
  }

  Status RenameFile(const std::string& from, const std::string& to) override {
    ErrorSlot error;
    stepwell_env_rename(handle(), from.c_str(), to.c_str(), error.out());
    return error.status();
  }

  Status LockFile(const std::string& path, FileLock** lock) override {
    return Open<BuiltInLock>(path, stepwell_open_lock, lock);
  }

  Status UnlockFile(FileLock* lock) override {
    delete lock;
    return Status::OK();
  }

  void Schedule(void (*function)(void*), void* argument) override {
    if (base_) return base_->Schedule(function, argument);
    WorkQueue::OfProcess().Add(function, argument);
  }

  void StartThread(void (*function)(void*), void* argument) override {
    if (base_) return base_->StartThread(function, argument);
    std::thread([function, argument] { function(argument); }).detach();
  }

  Status GetTestDirectory(std::string* path) override {
    const Owned<char> found(leveldb_env_get_test_directory(handle()));
    if (!found) return Status::IOError("cannot allocate the test directory's name");
    *path = found.get();
    return Status::OK();
  }

  Status NewLogger(const std::string& path, Logger** logger) override {
    WritableFile* file = nullptr;
    const Status opened = is_in_memory_ ? Status::OK() : NewAppendableFile(path, &file);
    *logger = opened.ok() ? new BuiltInLogger(file) : nullptr;
    return opened;
  }

  uint64_t NowMicros() override {
    if (base_) return base_->NowMicros();
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    return static_cast<uint64_t>(std::chrono::duration_cast<Micros>(now).count());
  }

  void SleepForMicroseconds(int micros) override {
    if (base_) return base_->SleepForMicroseconds(micros);
    std::this_thread::sleep_for(Micros(micros));
  }

 private:
  using Micros = std::chrono::microseconds;

  STEPWELL_INLINE_ONLY(bool StepwellIsBuiltIn() const override { return true; })

  // LevelDB's env in memory has no directories, and so no call on one fails there.
  Status OnDiskOnly(const Status& status) const { return is_in_memory_ ? Status::OK() : status; }

  // A buffer saves system calls, and so in memory it would only delay the bytes.
  size_t BufferSize() const { return is_in_memory_ ? 0 : size_t{64} << 10; }

  template <typename File, typename Interface, typename... Arguments>
  Status Open(const std::string& path, int mode, Interface** file, Arguments... arguments) {
    ErrorSlot error;
    Owned<stepwell_file_t> opened(stepwell_env_open(handle(), path.c_str(), mode, error.out()));
    *file = opened ? new File(std::move(opened), arguments...) : nullptr;
    return error.status();
  }

  static void AddName(void* names, const char* name, size_t len) noexcept {
    static_cast<std::vector<std::string>*>(names)->emplace_back(name, len);
  }

  Status Call(void (*function)(leveldb_env_t*, const char*, char**), const std::string& path) {
    ErrorSlot error;
    function(handle(), path.c_str(), error.out());
    return error.status();
  }

  Owned<leveldb_env_t> handle_;
  bool is_in_memory_ = false;
  // A program's env, which has the threads and the clock of one in memory.
  Env* base_ = nullptr;
};

}  // namespace stepwell_detail

Env* Env::Default() {
  // Never destroyed, so that the destructors of other statics can use it.
  static Env* const env = stepwell_detail::BuiltInEnv::NewForSystem();
  return env;
}

}  // namespace leveldb

#endif
