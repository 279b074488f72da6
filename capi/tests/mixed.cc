// Two parts of one program. That with EARLIER_PART is compiled with earlier headers.
#include <leveldb/cache.h>
#include <leveldb/db.h>
#include <leveldb/env.h>
#include <leveldb/filter_policy.h>
#include <leveldb/helpers/memenv.h>
#include <leveldb/write_batch.h>

#include "parity.h"

using namespace leveldb;

static void UseEverything() {
  Options options;
  options.create_if_missing = true;
  options.block_cache = NewLRUCache(1 << 20);
  options.filter_policy = NewBloomFilterPolicy(10);
  options.env = NewMemEnv(Env::Default());
  DB* db = nullptr;
  Must(DB::Open(options, "db", &db));
  Must(db->Put(WriteOptions(), "key", "value"));
  delete db;
  Must(options.env->DeleteFile("db/CURRENT"));
  Must(RepairDB("db", options));
  Must(DestroyDB("db", options));
  Must(Env::Default()->CreateDir("dir"));
  Must(Env::Default()->DeleteDir("dir"));
  options.block_cache->Prune();
  delete options.env;
  delete options.filter_policy;
  delete options.block_cache;
}

// A database, a batch, an iterator and a status may pass between the parts.
Iterator* WriteAndScan(DB* db, WriteBatch* batch, Status* status);

#ifdef EARLIER_PART

Iterator* WriteAndScan(DB* db, WriteBatch* batch, Status* status) {
  UseEverything();
  *status = db->Write(WriteOptions(), batch);
  return db->NewIterator(ReadOptions());
}

#else

int main() {
  UseEverything();
  const std::unique_ptr<DB> db = Create(Options(), "shared");
  WriteBatch batch;
  batch.Put("key", "value");
  Status status = Status::IOError("not set");
  const std::unique_ptr<Iterator> pairs(WriteAndScan(db.get(), &batch, &status));
  Must(status);
  pairs->SeekToFirst();
  return pairs->Valid() && pairs->value() == "value" ? 0 : 1;
}

#endif
