// What only Stepwell's C++ API promises. Link with --wrap for the two functions below.
#include <leveldb/db.h>
#include <leveldb/filter_policy.h>
#include <leveldb/helpers/memenv/memenv.h>
#include <leveldb/stepwell.h>

#include <memory>

// A program's own names, which LevelDB's db.h leaves free.
using namespace leveldb;
struct Log {};
Log own_log;

// A built-in comparator or filter must not reach the engine as callbacks, which are slower.
extern "C" void __wrap_stepwell_comparator_create() { std::abort(); }
extern "C" void __wrap_leveldb_filterpolicy_create() { std::abort(); }

static void Check(bool is_true, const char* promise) {
  if (is_true) return;
  std::fprintf(stderr, "not true: %s\n", promise);
  std::exit(1);
}

int main() {
  Options options;
  options.create_if_missing = true;
  options.comparator = BytewiseComparator();
  options.filter_policy = NewBloomFilterPolicy(10);
  options.block_cache = NewLRUCache(1 << 20);
  options.env = NewMemEnv(Env::Default());
  DB* db = nullptr;
  Check(DB::Open(options, "db", &db).ok(), "the database opens");
  delete options.filter_policy;
  delete options.env;

  const std::string value(1000, 'x');
  Check(db->Put({}, "a", value).ok() && db->Put({}, "b", value).ok(), "it outlives its env");
  db->CompactRange(nullptr, nullptr);
  std::string found;
  Check(db->Get({}, "a", &found).ok() && found == value, "a value is read");
  Check(options.block_cache->TotalCharge() > value.size(), "blocks go to the caller's cache");
  delete options.block_cache;

  stepwell_delete_range(db->StepwellHandle(), "b", 1, nullptr, 0, nullptr);
  Check(db->Get({}, "b", &found).IsNotFound(), "the C handle is the same database");

  const std::unique_ptr<Iterator> survivor(db->NewIterator({}));
  db->GetSnapshot();  // Valgrind tells whether closing releases it.
  delete db;
  survivor->SeekToFirst();
  Check(!survivor->Valid() && survivor->status().IsIOError(), "an iterator fails after a close");
}
