// A program's env, as the library calls it back through stepwell_env_functions_t.
#ifndef STEPWELL_LEVELDB_DETAIL_ENV_ADAPTER_H
#define STEPWELL_LEVELDB_DETAIL_ENV_ADAPTER_H

#include <memory>
#include <string>
#include <vector>

#include "leveldb/detail/built_in_env.h"
#include "leveldb/detail/file_adapter.h"
#include "leveldb/detail/owned.h"

namespace leveldb {
namespace stepwell_detail {

// The C handle of any env. Null stands for the default one.
class EnvHandle {
 public:
  explicit EnvHandle(Env* env) : built_in_(BuiltIn::As<BuiltInEnv>(env ? env : Env::Default())) {
    if (built_in_) return;
    const stepwell_env_functions_t functions = {
        &Open,      &Exists,    &List,
        &FileSize,  &Rename,    &RemoveFile,
        &CreateDir, &RemoveDir, *FileAdapter::Functions()};
    adapted_.reset(stepwell_env_create(env, nullptr, &functions));
  }

  leveldb_env_t* get() const { return built_in_ ? built_in_->handle() : adapted_.get(); }
  bool is_built_in() const { return built_in_ != nullptr; }

 private:
  struct Stream final : FileAdapter {
    Status Read(uint64_t offset, size_t len, Slice* bytes, char* scratch) override {
      Status status = offset > position ? file->Skip(offset - position) : Status::OK();
      if (status.ok()) status = file->Read(len, bytes, scratch);
      position = offset + bytes->size();
      return status;
    }
    std::unique_ptr<SequentialFile> file;
    uint64_t position = 0;
  };

  struct Input final : FileAdapter {
    Status Read(uint64_t offset, size_t len, Slice* bytes, char* scratch) override {
      return file->Read(offset, len, bytes, scratch);
    }
    std::unique_ptr<RandomAccessFile> file;
  };

  struct Output final : FileAdapter {
    Status Append(const Slice& bytes) override {
      const Status status = file->Append(bytes);
      return status.ok() ? file->Flush() : status;
    }
    Status Sync() override { return file->Sync(); }
    Status Close() override { return file->Close(); }
    std::unique_ptr<WritableFile> file;
  };

  struct Lock final : FileAdapter {
    Lock(Env* its_env, FileLock* its_lock) : env(its_env), lock(its_lock) {}
    Status Close() override { return env->UnlockFile(lock); }
    Env* const env;
    FileLock* const lock;
  };

  static Env* Of(void* env) { return static_cast<Env*>(env); }

  template <typename Adapter, typename File>
  static FileAdapter* Adapt(Env* env, Status (Env::*open)(const std::string&, File**),
                            const char* path, char** errptr) {
    File* file = nullptr;
    const Status status = (env->*open)(path, &file);
    Report(status, errptr);
    if (!status.ok()) return nullptr;
    Adapter* const adapter = new Adapter;
    adapter->file.reset(file);
    return adapter;
  }

  static FileAdapter* AdaptLock(Env* env, const char* path, char** errptr) {
    FileLock* lock = nullptr;
    const Status status = env->LockFile(path, &lock);
    Report(status, errptr);
    return status.ok() ? new Lock(env, lock) : nullptr;
  }

  static void* Open(void* env, const char* path, int mode, char** errptr) noexcept {
    switch (mode) {
      case stepwell_open_sequential:
        return Adapt<Stream>(Of(env), &Env::NewSequentialFile, path, errptr);
      case stepwell_open_random:
        return Adapt<Input>(Of(env), &Env::NewRandomAccessFile, path, errptr);
      case stepwell_open_truncate:
        return Adapt<Output>(Of(env), &Env::NewWritableFile, path, errptr);
      case stepwell_open_append:
        return Adapt<Output>(Of(env), &Env::NewAppendableFile, path, errptr);
      default:
        return AdaptLock(Of(env), path, errptr);
    }
  }

  static uint8_t Exists(void* env, const char* path) noexcept { return Of(env)->FileExists(path); }

  static void List(void* env, const char* dir, void* state, stepwell_visit_t visit,
                   char** errptr) noexcept {
    std::vector<std::string> names;
    Report(Of(env)->GetChildren(dir, &names), errptr);
    for (const std::string& name : names) visit(state, name.data(), name.size());
  }

  static uint64_t FileSize(void* env, const char* path, char** errptr) noexcept {
    uint64_t size = 0;
    Report(Of(env)->GetFileSize(path, &size), errptr);
    return size;
  }

  static void Rename(void* env, const char* from, const char* to, char** errptr) noexcept {
    Report(Of(env)->RenameFile(from, to), errptr);
  }

  static void RemoveFile(void* env, const char* path, char** errptr) noexcept {
    Report(Of(env)->RemoveFile(path), errptr);
  }

  static void CreateDir(void* env, const char* path, char** errptr) noexcept {
    Report(Of(env)->CreateDir(path), errptr);
  }

  static void RemoveDir(void* env, const char* path, char** errptr) noexcept {
    Report(Of(env)->RemoveDir(path), errptr);
  }

  const BuiltInEnv* const built_in_;
  Owned<leveldb_env_t> adapted_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
