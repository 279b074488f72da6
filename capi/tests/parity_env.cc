// Env: the built-in ones, and databases in a program's own.
#include <leveldb/env.h>
#include <leveldb/helpers/memenv.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <iostream>
#include <map>
#include <mutex>
#include <set>

#include "parity.h"

using namespace leveldb;
using std::cout;
using std::string;
using std::unique_ptr;

namespace {

string Contents(Env* env, const string& path) {
  string bytes = "stale";
  const Status status = ReadFileToString(env, path, &bytes);
  return status.ok() ? bytes : "(unreadable)" + bytes;
}

void Files(Env* env, const string& path) {
  WritableFile* output = reinterpret_cast<WritableFile*>(env);
  Must(WriteStringToFile(env, "a longer text that is replaced", path));
  Must(env->NewWritableFile(path, &output));
  Must(output->Append("hello "));
  Must(output->Flush());
  cout << Contents(env, path) << '|';
  Must(output->Append(string(100000, '.')));
  Must(output->Sync());
  Must(output->Append("closed "));
  Must(output->Close());
  delete output;
  Must(env->NewAppendableFile(path, &output));
  Must(output->Append("deleted"));
  delete output;

  SequentialFile* stream = nullptr;
  Slice bytes;
  char scratch[20];
  Must(env->NewSequentialFile(path, &stream));
  Must(stream->Read(5, &bytes, scratch));
  cout << bytes.ToString() << '|';
  Must(stream->Skip(100000));
  for (int n = 0; n < 2; ++n) {
    Must(stream->Read(20, &bytes, scratch));
    cout << bytes.ToString() << '|';
  }
  Must(stream->Skip(1000));
  Must(stream->Read(20, &bytes, scratch));
  cout << bytes.size() << '|';
  delete stream;

  RandomAccessFile* input = nullptr;
  Must(env->NewRandomAccessFile(path, &input));
  Must(env->DeleteFile(path));
  Must(input->Read(100006, 6, &bytes, scratch));
  cout << bytes.ToString() << ClassOf(input->Read(999999, 6, &bytes, scratch)).front() << '|';
  delete input;
  cout << env->NewSequentialFile(path, &stream).ok() << !stream
       << env->NewRandomAccessFile(path, &input).ok() << !input << Contents(env, path) << '\n';
}

void OnlyOnDisk() {
  Env* const env = Env::Default();
  WritableFile* output = nullptr;
  SequentialFile* stream = nullptr;
  cout << ClassOf(env->NewWritableFile("no/such", &output)) << ' '
       << ClassOf(env->NewSequentialFile("no/such", &stream)) << ' ';

  FileLock *lock = nullptr, *second = nullptr;
  Must(env->LockFile("lock", &lock));
  cout << env->LockFile("lock", &second).ToString().substr(0, 20) << !second << '\n';
  Must(env->UnlockFile(lock));
  Must(env->LockFile("lock", &lock));
  Must(env->UnlockFile(lock));

  Logger* logger = nullptr;
  Must(env->NewLogger("messages", &logger));
  const auto log = [&](const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    logger->Logv(format, arguments);
    va_end(arguments);
  };
  log("%d %s", 7, string(2000, 'x').c_str());
  log("ends in a line\n");
  const string text = Contents(env, "messages");
  delete logger;
  cout << std::count(text.begin(), text.end(), '\n') << std::count(text.begin(), text.end(), 'x')
       << text[4] << text[10] << text[19] << (text.find(" 7 x") != string::npos) << '\n';
}

void OnlyInMemory(Env* env) {
  RandomAccessFile* input = nullptr;
  Slice bytes;
  char scratch[20];
  Must(WriteStringToFile(env, "first", "/a/b/c"));
  Must(env->NewRandomAccessFile("/a/b/c", &input));
  Must(WriteStringToFile(env, "second", "/a/b/c"));
  Must(input->Read(0, 20, &bytes, scratch));
  cout << bytes.ToString() << '\n';
  delete input;

  std::vector<string> names;
  Must(env->RenameFile("/a/b/c", "/d/e/f"));
  for (int n = 0; n < 2; ++n) Must(env->CreateDir("/g/h"));
  Must(env->RemoveDir("/i"));
  Must(env->GetChildren("/i", &names));
  cout << names.size() << env->FileExists("/i") << Contents(env, "/d/e/f") << '\n';
}

// Only in memory does LevelDB keep to its header in this.
void SkippingStopsAtTheEnd(Env* env) {
  for (const uint64_t count : {uint64_t{8}, uint64_t{9}, uint64_t{1000}, UINT64_MAX}) {
    WritableFile* output = nullptr;
    SequentialFile* stream = nullptr;
    Slice bytes;
    char scratch[20];
    Must(env->NewWritableFile("/growing", &output));
    Must(output->Append("first part"));
    Must(env->NewSequentialFile("/growing", &stream));
    Must(stream->Read(1, &bytes, scratch));
    Must(stream->Skip(count));
    Must(output->Append(", and more"));
    Must(stream->Read(20, &bytes, scratch));
    cout << bytes.ToString() << '\n';
    delete stream;
    delete output;
  }
}

void Threads(Env* env) {
  struct Step {
    string* order;
    char name;
  };
  const auto note = [](void* step) {
    *static_cast<Step*>(step)->order += static_cast<Step*>(step)->name;
  };
  // It is never freed, since the thread may still be in set_value when the wait ends.
  static std::promise<void>* const ends = new std::promise<void>[4];
  static int used = 0;
  const auto end = [](void* promise) { static_cast<std::promise<void>*>(promise)->set_value(); };
  string order;
  Step steps[] = {{&order, 'a'}, {&order, 'b'}, {&order, 'c'}};
  std::promise<void>&scheduled = ends[used++], &started = ends[used++];
  const std::future<void> all[] = {scheduled.get_future(), started.get_future()};
  for (Step& step : steps) env->Schedule(note, &step);
  env->Schedule(end, &scheduled);
  env->StartThread(end, &started);
  for (const auto& future : all) future.wait();
  cout << order << '\n';
}

// Keeps files under another directory, after a header and with their bits flipped, as an encrypting env
// would. The sizes that it states include the header.
struct Scrambling : EnvWrapper {
  Scrambling() : EnvWrapper(Env::Default()) { Must(target()->CreateDir("vault")); }

  enum { kHeaderSize = 16 };

  static void Flip(Slice* bytes, char* to) {
    for (size_t n = 0; n < bytes->size(); ++n) to[n] = static_cast<char>(~(*bytes)[n]);
    *bytes = Slice(to, bytes->size());
  }

  struct Stream : SequentialFile {
    ~Stream() override { delete file; }
    Status Read(size_t count, Slice* bytes, char* scratch) override {
      if (!has_begun) Must(file->Skip(kHeaderSize));
      has_begun = true;
      const Status status = file->Read(count, bytes, scratch);
      Flip(bytes, scratch);
      return status;
    }
    Status Skip(uint64_t count) override { return file->Skip(count); }
    SequentialFile* file = nullptr;
    bool has_begun = false;
  };

  struct Input : RandomAccessFile {
    ~Input() override { delete file; }
    Status Read(uint64_t offset, size_t count, Slice* bytes, char* scratch) const override {
      const Status status = file->Read(kHeaderSize + offset, count, bytes, scratch);
      Flip(bytes, scratch);
      return status;
    }
    RandomAccessFile* file = nullptr;
  };

  struct Output : WritableFile {
    ~Output() override { delete file; }
    Status Append(const Slice& bytes) override {
      string flipped = bytes.ToString();
      Slice all = flipped;
      Flip(&all, &flipped[0]);
      return file->Append(all);
    }
    Status Close() override { return file->Close(); }
    Status Flush() override { return file->Flush(); }
    Status Sync() override { return file->Sync(); }
    WritableFile* file = nullptr;
  };

  template <typename Own, typename File>
  Status Open(Status (Env::*open)(const string&, File**), const string& path, File** file) {
    unique_ptr<Own> own(new Own);
    const Status status = (target()->*open)(At(path), &own->file);
    *file = status.ok() ? own.release() : nullptr;
    return status;
  }

  static string At(const string& path) { return "vault/" + path; }

  Status NewSequentialFile(const string& path, SequentialFile** file) override {
    return Open<Stream>(&Env::NewSequentialFile, path, file);
  }
  Status NewRandomAccessFile(const string& path, RandomAccessFile** file) override {
    return Open<Input>(&Env::NewRandomAccessFile, path, file);
  }
  Status NewWritableFile(const string& path, WritableFile** file) override {
    const Status status = Open<Output>(&Env::NewWritableFile, path, file);
    return status.ok() ? (*file)->Append(string(kHeaderSize, '#')) : status;
  }
  bool FileExists(const string& path) override { return target()->FileExists(At(path)); }
  Status GetChildren(const string& dir, std::vector<string>* names) override {
    return target()->GetChildren(At(dir), names);
  }
  Status RemoveFile(const string& path) override { return target()->RemoveFile(At(path)); }
  Status CreateDir(const string& path) override { return target()->CreateDir(At(path)); }
  Status RemoveDir(const string& path) override { return target()->RemoveDir(At(path)); }
  Status GetFileSize(const string& path, uint64_t* size) override {
    return target()->GetFileSize(At(path), size);
  }
  Status RenameFile(const string& from, const string& to) override {
    return target()->RenameFile(At(from), At(to));
  }
  Status LockFile(const string& path, FileLock** lock) override {
    return target()->LockFile(At(path), lock);
  }
  Status NewLogger(const string& path, Logger** logger) override {
    return target()->NewLogger(At(path), logger);
  }
};

// Gives no more than LevelDB needs, as a store of objects might. It has no directories, and a
// missing file is an I/O error. Only tables are read at random, and they show their bytes only once they are closed.
struct Bare : Env {
  using Bytes = std::shared_ptr<string>;
  using Lock = std::lock_guard<std::mutex>;

  struct Counted {
    explicit Counted(Bare* its_env) : env(its_env) { ++env->open_files; }
    ~Counted() { --env->open_files; }
    Bare* const env;
  };

  struct Reader : SequentialFile, RandomAccessFile, Counted {
    Reader(Bare* its_env, const string& its_bytes) : Counted(its_env), all(its_bytes) {}
    Status Read(size_t count, Slice* bytes, char*) override {
      *bytes = Slice(all.data() + position, std::min(count, all.size() - position));
      return Skip(bytes->size());
    }
    Status Skip(uint64_t count) override {
      position = static_cast<size_t>(std::min<uint64_t>(position + count, all.size()));
      return Status::OK();
    }
    Status Read(uint64_t offset, size_t count, Slice* bytes, char*) const override {
      if (env->reads_fail) return Status::Corruption("the seal is broken");
      if (offset + count > all.size()) return Status::IOError("past the end");
      *bytes = Slice(all.data() + offset, count);
      return Status::OK();
    }
    const string all;
    size_t position = 0;
  };

  struct Writer : WritableFile, Counted {
    Writer(Bare* its_env, Bytes its_file, bool table)
        : Counted(its_env), file(its_file), is_table(table) {}
    Status Append(const Slice& bytes) override {
      if (env->writes_fail) return Status::IOError("the store is full");
      held.append(bytes.data(), bytes.size());
      return Status::OK();
    }
    Status Close() override {
      const Lock lock(env->mutex);
      *file += held;
      held.clear();
      return Status::OK();
    }
    Status Flush() override { return is_table ? Status::OK() : Close(); }
    Status Sync() override { return Flush(); }
    const Bytes file;
    const bool is_table;
    string held;
  };

  struct Held : FileLock {
    string path;
  };

  static bool IsTable(const string& path) { return path.rfind(".ldb") == path.size() - 4; }
  static Status Missing(const string& path) { return Status::IOError(path, "no such object"); }

  template <typename File>
  Status Open(const string& path, bool is_allowed, File** file) {
    const Lock lock(mutex);
    *file = nullptr;
    if (!is_allowed) return Status::NotSupported(path, "is not read in that way");
    if (!files.count(path)) return Missing(path);
    *file = new Reader(this, *files[path]);
    return Status::OK();
  }

  Status NewSequentialFile(const string& path, SequentialFile** file) override {
    return Open(path, !IsTable(path), file);
  }
  Status NewRandomAccessFile(const string& path, RandomAccessFile** file) override {
    return Open(path, IsTable(path), file);
  }
  Status NewWritableFile(const string& path, WritableFile** file) override {
    const Lock lock(mutex);
    *file = new Writer(this, files[path] = std::make_shared<string>(), IsTable(path));
    return Status::OK();
  }
  bool FileExists(const string& path) override {
    const Lock lock(mutex);
    return files.count(path) > 0;
  }
  Status GetChildren(const string& dir, std::vector<string>* names) override {
    const Lock lock(mutex);
    names->clear();
    if (listing_fails) return Status::IOError("the store is away");
    for (const auto& file : files) {
      if (!Slice(file.first).starts_with(dir + "/")) continue;
      const string name = file.first.substr(dir.size() + 1);
      if (name.find('/') == string::npos) names->push_back(name);
    }
    return Status::OK();
  }
  // The older of the two names.
  Status DeleteFile(const string& path) override {
    const Lock lock(mutex);
    return files.erase(path) ? Status::OK() : Missing(path);
  }
  Status CreateDir(const string&) override { return Status::NotFound("no directories"); }
  Status DeleteDir(const string&) override { return Status::NotSupported("directories"); }
  Status GetFileSize(const string& path, uint64_t* size) override {
    const Lock lock(mutex);
    if (!files.count(path)) return Missing(path);
    *size = files[path]->size();
    return Status::OK();
  }
  Status RenameFile(const string& from, const string& to) override {
    const Lock lock(mutex);
    if (!files.count(from)) return Missing(from);
    files[to] = files[from];
    files.erase(from);
    return Status::OK();
  }
  Status LockFile(const string& path, FileLock** result) override {
    const Lock lock(mutex);
    if (!locks.insert(path).second) return Status::IOError(path, "is taken");
    Held* const held = new Held;
    held->path = path;
    *result = held;
    return Status::OK();
  }
  Status UnlockFile(FileLock* held) override {
    const Lock lock(mutex);
    locks.erase(static_cast<Held*>(held)->path);
    delete held;
    return Status::OK();
  }
  void Schedule(void (*f)(void*), void* a) override { Default()->Schedule(f, a); }
  void StartThread(void (*f)(void*), void* a) override { Default()->StartThread(f, a); }
  Status GetTestDirectory(string*) override { return Status::NotSupported("tests"); }
  Status NewLogger(const string&, Logger** logger) override {
    *logger = nullptr;
    return Status::NotSupported("logs");
  }
  uint64_t NowMicros() override { return Default()->NowMicros(); }
  void SleepForMicroseconds(int micros) override { Default()->SleepForMicroseconds(micros); }

  std::mutex mutex;
  std::map<string, Bytes> files;
  std::set<string> locks;
  std::atomic<int> open_files{0};
  std::atomic<bool> reads_fail{false}, writes_fail{false}, listing_fails{false};
};

string Summary(DB& db) {
  ReadOptions uncached;
  uncached.fill_cache = false;
  const unique_ptr<Iterator> pairs(db.NewIterator(uncached));
  size_t count = 0, sum = 0;
  for (pairs->SeekToFirst(); pairs->Valid(); pairs->Next(), ++count) {
    sum = (sum * 31 + pairs->value().size() + pairs->key()[0]) % 1000003;
  }
  return std::to_string(count) + ':' + std::to_string(sum) + ':' + ClassOf(pairs->status()) + ' ';
}

// Leaves the database in place.
Options Lifecycle(Env* env, bool repairs = true) {
  Options options;
  options.env = env;
  options.write_buffer_size = 64 << 10;
  DB* refused = nullptr;
  cout << ClassOf(DB::Open(options, "db", &refused)) << ' ';
  for (int round = 0; round < 3; ++round) {
    const unique_ptr<DB> db = Create(options, "db");
    for (int n = 0; n < 300; ++n) {
      WriteOptions write;
      write.sync = n == 100;
      Must(db->Put(write, std::to_string(n * (round + 1)), string(300 + n, 'a' + n % 26)));
    }
    if (round == 1) db->CompactRange(nullptr, nullptr);
    cout << Summary(*db);
  }
  if (repairs) {
    Must(env->RemoveFile("db/CURRENT"));
    Must(RepairDB("db", options));
  }
  cout << Summary(*Create(options, "db")) << '\n';
  return options;
}

void InAScramblingEnv() {
  Scrambling env;
  // LevelDB's repair trusts the stated sizes.
  const Options options = Lifecycle(&env, false);
  cout << Contents(&env, "db/CURRENT").substr(0, 9)
       << Hex(Contents(Env::Default(), "vault/db/CURRENT").substr(16, 9)) << env.FileExists("db/LOG")
       << Env::Default()->FileExists("db") << ' ';
  unique_ptr<DB> db = Create(options, "db");
  DB* refused = nullptr;
  cout << DB::Open(options, "db", &refused).ToString().substr(0, 15);
  db.reset();
  Must(DestroyDB("db", options));
  cout << env.FileExists("db/CURRENT") << '\n';
}

void InABareEnv() {
  Bare env;
  Options options = Lifecycle(&env);
  WritableFile* output = nullptr;
  cout << env.open_files << env.locks.size() << ClassOf(env.NewAppendableFile("f", &output)) << ' ';

  // A listing that fails is no sign that there is no database.
  DB* refused = nullptr;
  options.create_if_missing = true;
  env.listing_fails = true;
  cout << ClassOf(DB::Open(options, "db", &refused)) << ' ';
  env.listing_fails = false;

  unique_ptr<DB> db = Create(options, "db");
  cout << ClassOf(DB::Open(options, "db", &refused)) << ' ' << Summary(*db);
  db->CompactRange(nullptr, nullptr);
  string value;
  env.reads_fail = true;
  cout << ClassOf(db->Get(ReadOptions(), "150", &value)) << ' ';
  env.reads_fail = false;
  env.writes_fail = true;
  const Status full = db->Put(WriteOptions(), "key", "value");
  cout << ClassOf(full) << (full.ToString().find("the store is full") != string::npos) << ' ';
  db.reset();
  env.writes_fail = false;
  cout << Summary(*Create(options, "db"));
  Must(DestroyDB("db", options));
  cout << env.FileExists("db/CURRENT") << env.open_files << '\n';
}

// To a bare env, the files of these three names are all different.
void UnderOddNames(Env* memory) {
  Bare bare;
  Options options;
  for (Env* env : {static_cast<Env*>(&bare), memory}) {
    options.env = env;
    for (const string name : {"", "odd/", "./odd"}) {
      Must(Create(options, name)->Put(WriteOptions(), "key", "value"));
      cout << Summary(*Create(options, name)) << env->FileExists(name + "/CURRENT") << ' ';
      Must(DestroyDB(name, options));
    }
  }
  cout << '\n';
}

}  // namespace

int main() {
  const unique_ptr<Env> memory(NewMemEnv(Env::Default()));
  Files(Env::Default(), "file");
  Files(memory.get(), "/some/file");
  OnlyOnDisk();
  OnlyInMemory(memory.get());
  SkippingStopsAtTheEnd(memory.get());
  Threads(Env::Default());
  Threads(memory.get());
  EnvWrapper wrapper(memory.get());
  Lifecycle(&wrapper);
  InAScramblingEnv();
  InABareEnv();
  UnderOddNames(unique_ptr<Env>(NewMemEnv(Env::Default())).get());
}
