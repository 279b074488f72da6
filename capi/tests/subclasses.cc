// What only Stepwell promises of a program's own Env and Cache, and of tables. It is built with our
// headers, and with LevelDB's for the drop-in.
#include <leveldb/cache.h>
#include <leveldb/env.h>
#include <leveldb/helpers/memenv.h>
#include <leveldb/table_builder.h>

#ifndef _WIN32
#include <sys/resource.h>
#include <sys/stat.h>
#endif

#include <atomic>
#include <cstdio>
#include <cstdlib>

#include "parity.h"

using namespace leveldb;
using std::string;
using std::unique_ptr;

namespace {

void Check(bool is_true, const char* promise) {
  if (is_true) return;
  std::fprintf(stderr, "not true: %s\n", promise);
  std::exit(1);
}

size_t TimesLogged(const string& dir, const string& words) {
  string log;
  Must(ReadFileToString(Env::Default(), dir + "/LOG", &log));
  size_t count = 0;
  for (size_t at = log.find(words); at != string::npos; at = log.find(words, at + 1)) ++count;
  return count;
}

void Fill(DB& db) {
  for (int n = 0; n < 100; ++n) Must(db.Put(WriteOptions(), std::to_string(n), string(100, 'v')));
  db.CompactRange(nullptr, nullptr);
}

struct Faulty : EnvWrapper {
  Faulty() : EnvWrapper(Env::Default()) {}

  struct Input : RandomAccessFile {
    Input(Faulty* its_env, RandomAccessFile* its_file) : env(its_env), file(its_file) {
      ++env->open_tables;
    }
    ~Input() override { --env->open_tables; }
    Status Read(uint64_t offset, size_t count, Slice* bytes, char* scratch) const override {
      if (env->loses_reads) return Status::NotFound("the block has gone");
      return file->Read(offset, count, bytes, scratch);
    }
    Faulty* const env;
    const unique_ptr<RandomAccessFile> file;
  };

  struct Unclosable : WritableFile {
    explicit Unclosable(WritableFile* its_file) : file(its_file) {}
    Status Append(const Slice& bytes) override { return file->Append(bytes); }
    Status Close() override { return Status::IOError("the upload was cut"); }
    Status Flush() override { return file->Flush(); }
    Status Sync() override { return file->Sync(); }
    const unique_ptr<WritableFile> file;
  };

  Status NewRandomAccessFile(const string& path, RandomAccessFile** file) override {
    const Status status = target()->NewRandomAccessFile(path, file);
    if (status.ok()) *file = new Input(this, *file);
    return status;
  }

  Status NewWritableFile(const string& path, WritableFile** file) override {
    const Status status = target()->NewWritableFile(path, file);
    if (status.ok() && fails_closes && path.find(".ldb") != string::npos) {
      *file = new Unclosable(*file);
    }
    return status;
  }

  std::atomic<int> open_tables{0};
  std::atomic<bool> loses_reads{false}, fails_closes{false};
};

void TheEngineNamesItself() {
  Faulty env;
  Options options;
  for (const char* dir : {"plain", "wrapped"}) {
    string version;
    Check(Create(options, dir)->GetProperty("stepwell.version", &version), "there is a version");
    Check(TimesLogged(dir, "Stepwell " + version + " has opened") == 1, "LOG has it");
    options.env = &env;
  }
}

void AnEnvIsLeftAloneAfterTheClose() {
  unique_ptr<Faulty> env(new Faulty);
  Options options;
  options.env = env.get();
  unique_ptr<DB> db = Create(options, "outlived");
  Fill(*db);
  const unique_ptr<Iterator> survivor(db->NewIterator(ReadOptions()));
  survivor->SeekToFirst();
  Check(env->open_tables > 0, "tables are read through the env");
  db.reset();
  Check(env->open_tables == 0, "the close closes every file");
  env.reset();
  survivor->SeekToLast();
  Check(survivor->status().IsIOError(), "an iterator fails after it");
}

void AnEnvsFailuresLoseNothing() {
  Faulty env;
  Options options;
  options.env = &env;
  unique_ptr<DB> db = Create(options, "faulty");
  env.fails_closes = true;
  Fill(*db);
  string value;
  Check(db->GetProperty("leveldb.sstables", &value) && value.find('[') == string::npos,
        "a table that cannot be closed is not used");
  db.reset();
  Check(TimesLogged("faulty", "the upload was cut") > 0, "LOG has the cause");

  env.fails_closes = false;
  db = Create(options, "faulty");
  db->CompactRange(nullptr, nullptr);
  env.loses_reads = true;
  Check(db->Get(ReadOptions(), "7", &value).IsIOError(), "a failed read is no absent key");
  env.loses_reads = false;
  Must(db->Get(ReadOptions(), "7", &value));
}

// For some calls in a row it fails, and denies that anything exists.
struct Unreachable : EnvWrapper {
  explicit Unreachable(Env* inner) : EnvWrapper(inner) {}

  bool IsAway() {
    const int call = calls++;
    return call >= first_failure && call < first_failure + failures;
  }
  static Status Away() { return Status::IOError("the server is away"); }

  Status NewSequentialFile(const string& path, SequentialFile** file) override {
    return IsAway() ? Away() : target()->NewSequentialFile(path, file);
  }
  Status NewRandomAccessFile(const string& path, RandomAccessFile** file) override {
    return IsAway() ? Away() : target()->NewRandomAccessFile(path, file);
  }
  bool FileExists(const string& path) override { return !IsAway() && target()->FileExists(path); }
  Status GetChildren(const string& dir, std::vector<string>* names) override {
    return IsAway() ? Away() : target()->GetChildren(dir, names);
  }
  Status GetFileSize(const string& path, uint64_t* size) override {
    return IsAway() ? Away() : target()->GetFileSize(path, size);
  }

  std::atomic<int> calls{0};
  int first_failure = 0, failures = 0;
};

void AnOutageIsNeitherDamageNorAMissingDatabase() {
  const unique_ptr<Env> memory(NewMemEnv(Env::Default()));
  Options sound;
  sound.env = memory.get();
  Fill(*Create(sound, "db"));
  for (const int failures : {1, 3, 1000}) {
    for (int first_failure = 0;; ++first_failure) {
      Unreachable env(memory.get());
      env.first_failure = first_failure;
      env.failures = failures;
      Options options;
      options.env = &env;
      options.create_if_missing = true;
      DB* db = nullptr;
      string value;
      Status status = DB::Open(options, "db", &db);
      if (status.ok()) status = db->Get(ReadOptions(), "7", &value);
      delete db;
      Check(status.ok() || status.ToString().find("IO error: ") == 0, status.ToString().c_str());
      Must(Create(sound, "db")->Get(ReadOptions(), "7", &value));
      if (env.calls <= first_failure) break;
    }
  }
}

struct OwnCache : Cache {
  Handle* Insert(const Slice&, void*, size_t, void (*)(const Slice&, void*)) override { abort(); }
  Handle* Lookup(const Slice&) override { abort(); }
  void Release(Handle*) override { abort(); }
  void* Value(Handle*) override { abort(); }
  void Erase(const Slice&) override { abort(); }
  uint64_t NewId() override { return inner ? inner->NewId() : 1; }
  size_t TotalCharge() const override { return 0; }

  unique_ptr<Cache> inner;
};

void TheLogTellsWhatBecomesOfACache() {
  OwnCache cache;
  Options options;
  options.block_cache = &cache;
  cache.inner.reset(NewLRUCache(1 << 20));
  Create(options, "wrapping");
  Check(TimesLogged("wrapping", "the LRU cache that it wraps") == 1, "a wrapper is named");

  options.block_cache = cache.inner.get();
  Create(options, "lru");
  Check(TimesLogged("lru", "block_cache") == 0, "our own cache is not");

  cache.inner.reset();
  options.block_cache = &cache;
  const unique_ptr<DB> db = Create(options, "alone");
  Fill(*db);
  string value;
  Must(db->Get(ReadOptions(), "7", &value));
  Check(TimesLogged("alone", "a cache of 8 MiB") == 1, "any other subclass is named");
}

void ADeleterMayUseItsCache() {
  const unique_ptr<Cache> cache(NewLRUCache(100));
  const auto erase_child = [](const Slice&, void* owner) {
    static_cast<Cache*>(owner)->Erase("child");
  };
  for (const char* key : {"parent", "child"}) {
    cache->Release(cache->Insert(key, cache.get(), 1, erase_child));
  }
  cache->Erase("parent");
  Check(cache->TotalCharge() == 0, "a deleter has erased another entry");
}

#ifndef _WIN32
void ManyFilesFitUnderTheLimitOnDescriptors() {
  Must(WriteStringToFile(Env::Default(), "bytes", "shared"));
  rlimit limit;
  Check(getrlimit(RLIMIT_NOFILE, &limit) == 0, "there is a limit");
  limit.rlim_cur = 100;
  Check(setrlimit(RLIMIT_NOFILE, &limit) == 0, "it can be lowered");
  std::vector<unique_ptr<RandomAccessFile>> files;
  for (int n = 0; n < 200; ++n) {
    RandomAccessFile* file = nullptr;
    Must(Env::Default()->NewRandomAccessFile("shared", &file));
    files.emplace_back(file);
    Slice bytes;
    char scratch[5];
    Must(file->Read(1, 4, &bytes, scratch));
    Check(bytes == "ytes" && !file->Read(9, 1, &bytes, scratch).ok(), "each can be read");
  }
}

void OthersCannotWriteUnderAnyUmask() {
  const mode_t mask = umask(0);
  Fill(*Create(Options(), "modes"));
  umask(mask);
  std::vector<string> names;
  Must(Env::Default()->GetChildren("modes", &names));
  names.push_back(".");
  for (const string& name : names) {
    struct stat file;
    Check(name == ".." || (stat(("modes/" + name).c_str(), &file) == 0 && !(file.st_mode & S_IWOTH)),
          name.c_str());
  }
}
#endif

void ABuilderRefusesMisuse() {
  WritableFile* opened = nullptr;
  Must(Env::Default()->NewWritableFile("table", &opened));
  const unique_ptr<WritableFile> file(opened);
  TableBuilder unsorted(Options(), file.get());
  unsorted.Add("b", "1");
  unsorted.Add("a", "2");
  unsorted.Add("c", "3");
  Check(unsorted.Finish().IsInvalidArgument() && unsorted.NumEntries() == 1, "keys must rise");

  TableBuilder finished(Options(), file.get());
  Must(finished.Finish());
  finished.Add("a", "1");
  Check(finished.status().IsInvalidArgument(), "nothing follows the end of a table");
  Must(file->Close());
  Check(file->Append("more").IsIOError() && file->Sync().IsIOError(), "nor that of a file");
}

}  // namespace

int main() {
#ifdef LEVELDB_IS_STEPWELL
  const Slice slice("range");
  Check(string(slice.begin(), slice.end()) == "range", "a slice is a range");
#endif
  TheEngineNamesItself();
  AnEnvIsLeftAloneAfterTheClose();
  AnEnvsFailuresLoseNothing();
  AnOutageIsNeitherDamageNorAMissingDatabase();
  TheLogTellsWhatBecomesOfACache();
  ADeleterMayUseItsCache();
  ABuilderRefusesMisuse();
#ifndef _WIN32
  OthersCannotWriteUnderAnyUmask();
  ManyFilesFitUnderTheLimitOnDescriptors();
#endif
}
