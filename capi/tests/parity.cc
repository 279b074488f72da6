// Uses the C++ API and prints what it sees. The output must be the same with Stepwell as
// with LevelDB.

// Programs declare these ahead, which rules out aliases and inline namespaces.
namespace leveldb {
class DB;
class Env;
struct Options;
}  // namespace leveldb

#include <leveldb/cache.h>
#include <leveldb/comparator.h>
#include <leveldb/db.h>
#include <leveldb/env.h>
#include <leveldb/filter_policy.h>
#include <leveldb/helpers/memenv.h>
#include <leveldb/write_batch.h>

#include <atomic>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <typeinfo>

#include "parity.h"

using namespace leveldb;
using std::cout;
using std::string;
using std::unique_ptr;

namespace {

string Get(DB& db, const Slice& key, const ReadOptions& options = ReadOptions()) {
  string value = "untouched";
  const Status status = db.Get(options, key, &value);
  return status.ToString() + "[" + value + "]";
}

string Scan(DB& db, const ReadOptions& options = ReadOptions()) {
  const unique_ptr<Iterator> pairs(db.NewIterator(options));
  string text;
  for (pairs->SeekToFirst(); pairs->Valid(); pairs->Next()) {
    text += pairs->key().ToString() + "=" + pairs->value().ToString() + " ";
  }
  for (pairs->SeekToLast(); pairs->Valid(); pairs->Prev()) text += pairs->key().ToString();
  pairs->Seek("b");
  return text + " from b: " + (pairs->Valid() ? pairs->key().ToString() : "none") + " " +
         pairs->status().ToString();
}

void Values() {
  cout << kMajorVersion << '.' << kMinorVersion << '\n';
  const Options o;
  cout << o.comparator->Name() << (o.comparator == BytewiseComparator()) << o.create_if_missing
       << o.error_if_exists << o.paranoid_checks << (o.env == Env::Default()) << !o.info_log << ' '
       << o.write_buffer_size << ' ' << o.max_open_files << ' ' << !o.block_cache << ' '
       << o.block_size << ' ' << o.block_restart_interval << ' ' << o.max_file_size << ' '
       << o.compression << o.reuse_logs << !o.filter_policy << ReadOptions().verify_checksums
       << ReadOptions().fill_cache << !ReadOptions().snapshot << WriteOptions().sync << '\n';

  for (Status status : {Status::OK(), Status::NotFound(""), Status::Corruption("a", "b"),
                        Status::NotSupported("a"), Status::InvalidArgument("", "b"),
                        Status::IOError("NotFound: ")}) {
    const Status copy = status, moved = std::move(status);
    cout << ClassOf(copy) << ' ' << moved.ToString() << '\n';
  }

  const char* const keys[] = {"", "a", "ab", "abzz", "ad", "b", "\x7fzz", "\xff", "\xff\xff" "ab"};
  for (const Slice a : keys) {
    for (const Slice b : keys) {
      const int order = BytewiseComparator()->Compare(a, b);
      string between = a.ToString();
      if (order < 0) BytewiseComparator()->FindShortestSeparator(&between, b);
      cout << (order > 0) << (a == b) << (a != b) << a.starts_with(b) << ':' << Hex(between) << ' ';
    }
    string after = a.ToString();
    BytewiseComparator()->FindShortSuccessor(&after);
    cout << Hex(after) << '\n';
  }
  Slice slice("prefix");
  slice.remove_prefix(3);
  cout << slice.ToString();
  slice.clear();
  cout << slice.empty() << '\n';

  const unique_ptr<const FilterPolicy> bloom(NewBloomFilterPolicy(10));
  const Slice members[] = {"one", "two", "\xff"};
  string filter = "kept";
  bloom->CreateFilter(members, 3, &filter);
  cout << bloom->Name() << ' ' << Hex(filter) << ' ' << bloom->KeyMayMatch("two", filter.substr(4))
       << bloom->KeyMayMatch("six", filter.substr(4)) << '\n';
}

struct Printer : WriteBatch::Handler {
  void Put(const Slice& key, const Slice& value) override {
    if (key == "throw") throw std::runtime_error("from the handler");
    cout << "put " << key.ToString() << '=' << value.ToString() << ' ';
  }
  void Delete(const Slice& key) override { cout << "delete " << key.ToString() << ' '; }
};

void Say(void* first, void* second) {
  cout << static_cast<char*>(first) << static_cast<char*>(second);
}

void ReadingAndWriting() {
  DB* refused = reinterpret_cast<DB*>(&cout);
  const Status missing = DB::Open(Options(), "missing", &refused);
  cout << ClassOf(missing) << missing.ToString() << !refused << '\n';
  unique_ptr<DB> db = Create(Options(), "pairs");
  cout << ClassOf(DB::Open(Options(), "pairs", &refused)) << '\n';

  WriteOptions synced;
  synced.sync = true;
  Must(db->Put(synced, "a", "1"));
  Must(db->Put(WriteOptions(), "empty", ""));
  ReadOptions before;
  before.snapshot = db->GetSnapshot();
  before.fill_cache = false;

  WriteBatch batch;
  cout << batch.ApproximateSize() << ' ';
  batch.Put("c", string(200, 'x'));
  cout << batch.ApproximateSize() << '\n';
  batch.Clear();
  batch.Put("c", "3");
  batch.Delete("a");
  WriteBatch copy = batch;
  copy.Append(batch);
  copy.Put("throw", "");
  Printer printer;
  try {
    Must(copy.Iterate(&printer));
  } catch (const std::runtime_error& thrown) {
    cout << thrown.what() << '\n';
  }
  copy = batch;
  Must(db->Write(WriteOptions(), &copy));
  Must(db->Delete(WriteOptions(), "never"));
  const Slice first("a"), last("z");
  db->CompactRange(&first, &last);
  db->CompactRange(nullptr, nullptr);
  cout << Get(*db, "a") << Get(*db, "a", before) << Get(*db, "empty") << '\n'
       << Scan(*db) << '\n' << Scan(*db, before) << '\n';
  db->ReleaseSnapshot(before.snapshot);

  string text = "stale";
  cout << db->GetProperty("leveldb.nothing", &text) << text;
  cout << db->GetProperty("leveldb.num-files-at-level0", &text) << text << '\n';
  const Range ranges[] = {Range("a", "z"), Range()};
  uint64_t sizes[2];
  db->GetApproximateSizes(ranges, 2, sizes);
  cout << (sizes[0] > 0) << sizes[1] << '\n';

  char words[][3] = {"a", "b", "c", ". "};
  for (Iterator* pairs : {db->NewIterator(ReadOptions()), NewEmptyIterator(),
                          NewErrorIterator(Status::IOError("lost"))}) {
    for (int n = 0; n < 3; ++n) pairs->RegisterCleanup(Say, words[n], words[3]);
    pairs->SeekToFirst();
    cout << pairs->Valid() << pairs->status().ToString() << ' ';
    delete pairs;
  }

  db.reset();
  Must(Env::Default()->RemoveFile("pairs/CURRENT"));
  Must(RepairDB("pairs", Options()));
  cout << "\nrepaired: " << Scan(*Create(Options(), "pairs")) << '\n';
}

// Orders keys by what precedes their '#', from last to first, under the built-in order's name.
struct Stems : Comparator {
  static Slice Of(const Slice& key) {
    return Slice(key.data(), std::find(key.data(), key.data() + key.size(), '#') - key.data());
  }
  int Compare(const Slice& a, const Slice& b) const override { return Of(b).compare(Of(a)); }
  const char* Name() const override { return BytewiseComparator()->Name(); }
  void FindShortestSeparator(string* start, const Slice&) const override {
    *start = Of(*start).ToString();
    was_asked_to_shorten = true;
  }
  void FindShortSuccessor(string*) const override {}

  mutable std::atomic<bool> was_asked_to_shorten{false};
};

struct StemFilter : FilterPolicy {
  const char* Name() const override { return "test.Stems"; }
  void CreateFilter(const Slice* keys, int count, string* filter) const override {
    std::vector<Slice> stems;
    for (int n = 0; n < count; ++n) stems.push_back(Stems::Of(keys[n]));
    bloom->CreateFilter(stems.data(), count, filter);
  }
  bool KeyMayMatch(const Slice& key, const Slice& filter) const override {
    was_asked = true;
    return bloom->KeyMayMatch(Stems::Of(key), filter);
  }

  const unique_ptr<const FilterPolicy> bloom{NewBloomFilterPolicy(10)};
  mutable std::atomic<bool> was_asked{false};
};

void Subclasses() {
  Stems order;
  StemFilter filter;
  Options options;
  options.comparator = &order;
  options.filter_policy = &filter;
  const unique_ptr<DB> db = Create(options, "stems");
  for (int n = 100; n < 400; ++n) {
    Must(db->Put(WriteOptions(), std::to_string(n) + "#old", string(100, 'x')));
  }
  Must(db->Put(WriteOptions(), "250#new", "replaced"));
  db->CompactRange(nullptr, nullptr);
  const unique_ptr<Iterator> pairs(db->NewIterator(ReadOptions()));
  pairs->SeekToFirst();
  cout << pairs->key().ToString() << Get(*db, "250#any") << Get(*db, "2500");
  cout << filter.was_asked << order.was_asked_to_shorten << '\n';
}

struct LastLine : Logger {
  void Logv(const char* format, va_list arguments) override {
    vsnprintf(line, sizeof line, format, arguments);
  }
  char line[500] = "";
};

// As Bitcoin Core sets a database up.
void InMemory() {
  const unique_ptr<Env> env(NewMemEnv(Env::Default()));
  const unique_ptr<Cache> cache(NewLRUCache(1 << 20));
  const unique_ptr<const FilterPolicy> bloom(NewBloomFilterPolicy(10));
  LastLine logger;
  Options options;
  options.env = env.get();
  options.block_cache = cache.get();
  options.filter_policy = bloom.get();
  options.info_log = &logger;
  options.compression = kNoCompression;
  options.paranoid_checks = true;
  options.max_file_size = std::max(options.max_file_size, size_t{32} << 20);
  Must(Create(options, "/no/such/chainstate")->Put(WriteOptions(), "coin", "1"));
  {
    const unique_ptr<DB> db = Create(options, "/no/such/chainstate");
    Must(db->Put(WriteOptions(), "block", "2"));
    db->CompactRange(nullptr, nullptr);
    cout << Scan(*db) << '\n';
  }
  const string current = "/no/such/chainstate/CURRENT";
  cout << "logged " << (logger.line[0] != '\0') << ", in memory " << env->FileExists(current)
       << ", on disk " << Env::Default()->FileExists(current) << '\n';
  Must(DestroyDB("/no/such/chainstate", options));
  cout << env->FileExists(current) << DestroyDB("nowhere", {}).ok() << '\n';
}

void Files() {
  Env* const env = Env::Default();
  Must(env->CreateDir("folder"));
  fclose(fopen("folder/old", "w"));
  Must(env->RenameFile("folder/old", "folder/new"));
  std::vector<string> names;
  Must(env->GetChildren("folder", &names));
  uint64_t size = 9;
  Must(env->GetFileSize("folder/new", &size));
  cout << std::count(names.begin(), names.end(), "new") << size << env->FileExists("folder") << ' '
       << ClassOf(env->RemoveFile("folder/old")) << ' ' << ClassOf(env->RemoveDir("folder"));
  Must(env->RemoveFile("folder/new"));
  Must(env->RemoveDir("folder"));
  cout << ' ' << env->FileExists("folder") << (env->NowMicros() > 1500000000000000) << '\n';
}

void Evict(const Slice& key, void* value) {
  cout << "freed " << key.ToString() << '=' << static_cast<char*>(value) << '\n';
}

void OwnCacheEntries() {
  char old_value[] = "old", new_value[] = "new";
  unique_ptr<Cache> cache(NewLRUCache(1600));
  Cache::Handle* const held = cache->Insert("a", old_value, 1, Evict);
  cache->Release(cache->Insert("a", new_value, 2, Evict));
  Cache::Handle* const found = cache->Lookup("a");
  cout << static_cast<char*>(cache->Value(held)) << static_cast<char*>(cache->Value(found))
       << !cache->Lookup("b") << cache->TotalCharge() << '\n';
  cache->Release(held);
  cache->Erase("a");
  cout << "erased " << !cache->Lookup("a") << '\n';
  cache->Release(found);
  cache->Release(cache->Insert("pruned", old_value, 1, Evict));
  cache->Prune();

  const auto keep = [](const Slice&, void*) {};
  for (int n = 0; n < 5000; ++n) {
    cache->Release(cache->Insert(std::to_string(n), nullptr, 1, keep));
    cache->Release(cache->Lookup("0"));
  }
  cout << cache->TotalCharge() << !cache->Lookup("1") << (cache->NewId() != cache->NewId()) << '\n';
  cache->Release(cache->Insert("last", new_value, 1, Evict));
}

// Passes everything on, and counts what reaches Write.
struct Counting : DB {
  explicit Counting(DB* its_inner) : inner(its_inner) {}
  Status Put(const WriteOptions& o, const Slice& key, const Slice& value) override {
    return DB::Put(o, key, value);
  }
  Status Delete(const WriteOptions& o, const Slice& key) override { return DB::Delete(o, key); }
  Status Write(const WriteOptions& o, WriteBatch* batch) override {
    bytes += batch->ApproximateSize();
    return inner->Write(o, batch);
  }
  Status Get(const ReadOptions& o, const Slice& key, string* value) override {
    return inner->Get(o, key, value);
  }
  Iterator* NewIterator(const ReadOptions& o) override { return inner->NewIterator(o); }
  const Snapshot* GetSnapshot() override { return inner->GetSnapshot(); }
  void ReleaseSnapshot(const Snapshot* snapshot) override { inner->ReleaseSnapshot(snapshot); }
  bool GetProperty(const Slice&, string*) override { return false; }
  void GetApproximateSizes(const Range*, int, uint64_t*) override {}
  void CompactRange(const Slice*, const Slice*) override {}

  const unique_ptr<DB> inner;
  size_t bytes = 0;
};

struct OnePair : Iterator {
  bool Valid() const override { return true; }
  void SeekToFirst() override {}
  void SeekToLast() override {}
  void Seek(const Slice&) override {}
  void Next() override {}
  void Prev() override {}
  Slice key() const override { return own; }
  Slice value() const override { return own; }
  Status status() const override { return Status::OK(); }

  string own = "after the base class";
};

struct CountingCache : Cache {
  Handle* Insert(const Slice& key, void* value, size_t charge,
                 void (*deleter)(const Slice&, void*)) override {
    return inner->Insert(key, value, charge, deleter);
  }
  Handle* Lookup(const Slice& key) override { return inner->Lookup(key); }
  void Release(Handle* handle) override { inner->Release(handle); }
  void* Value(Handle* handle) override { return inner->Value(handle); }
  void Erase(const Slice& key) override { inner->Erase(key); }
  uint64_t NewId() override { return inner->NewId(); }
  size_t TotalCharge() const override { return inner->TotalCharge(); }

  const unique_ptr<Cache> inner{NewLRUCache(1 << 20)};
};

void SubclassesOfTheRest() {
  CountingCache cache;
  Options options;
  options.block_cache = &cache;
  Counting db(Create(options, "wrapped").release());
  Must(db.Put(WriteOptions(), "a", string(1000, 'x')));
  Must(db.Put(WriteOptions(), "b", "2"));
  Must(db.Delete(WriteOptions(), "b"));
  db.inner->CompactRange(nullptr, nullptr);
  cout << db.bytes << Get(db, "a").size() << Get(db, "b") << (cache.TotalCharge() > 1000) << '\n';
  cache.Prune();

  static char words[][3] = {"a", "b", ". "};
  const unique_ptr<Iterator> pair(new OnePair);
  for (int n = 0; n < 2; ++n) pair->RegisterCleanup(Say, words[n], words[2]);
  cout << pair->key().ToString() << !dynamic_cast<Counting*>(db.inner.get())
       << !dynamic_cast<const Stems*>(BytewiseComparator()) << typeid(DB).name()
       << typeid(Snapshot).name() << typeid(Env).name() << '\n';
}

}  // namespace

int main() {
  Values();
  ReadingAndWriting();
  Subclasses();
  InMemory();
  Files();
  OwnCacheEntries();
  SubclassesOfTheRest();
}
