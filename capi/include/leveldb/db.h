// The C++ API of LevelDB 1.23, as Stepwell provides it: inline code over the C API.
#ifndef STEPWELL_LEVELDB_DB_H
#define STEPWELL_LEVELDB_DB_H

#include <cstdint>
#include <cstdio>

#include "leveldb/export.h"
#include "leveldb/iterator.h"
#include "leveldb/options.h"

namespace leveldb {

// The version of LevelDB whose API this is.
static const int kMajorVersion = 1;
static const int kMinorVersion = 23;

class WriteBatch;

// A database as it was at one moment. Threads may share it.
class Snapshot {
 protected:
  STEPWELL_INLINE virtual ~Snapshot();
};

// The keys from `start` up to `limit`, which is left out.
struct Range {
  Range() = default;
  Range(const Slice& from, const Slice& up_to) : start(from), limit(up_to) {}

  Slice start;
  Slice limit;
};

// An ordered map from keys to values, kept in a directory. Threads may share it. Deleting it
// closes it and releases its snapshots. Iterators that remain fail at their next move.
class DB {
 public:
  // Stores the database in *db for the caller to delete, or null on failure.
  STEPWELL_TAGGED static STEPWELL_INLINE Status Open(const Options& options,
                                                     const std::string& name, DB** db);

  DB() = default;
  DB(const DB&) = delete;
  DB& operator=(const DB&) = delete;
  STEPWELL_INLINE virtual ~DB();

  // A subclass may call DB::Put and DB::Delete, which pass a batch to Write.
  STEPWELL_INLINE virtual Status Put(const WriteOptions& options, const Slice& key,
                                     const Slice& value) = 0;

  // It is no error if `key` is absent.
  STEPWELL_INLINE virtual Status Delete(const WriteOptions& options, const Slice& key) = 0;

  virtual Status Write(const WriteOptions& options, WriteBatch* batch) = 0;

  // If `key` is absent, the status IsNotFound() and *value is left alone.
  virtual Status Get(const ReadOptions& options, const Slice& key, std::string* value) = 0;

  // Sees the pairs as they are now, or in the options' snapshot. The caller deletes it.
  virtual Iterator* NewIterator(const ReadOptions& options) = 0;

  virtual const Snapshot* GetSnapshot() = 0;
  virtual void ReleaseSnapshot(const Snapshot* snapshot) = 0;

  // False unless `name` is among those listed at leveldb_property_value in c.h.
  virtual bool GetProperty(const Slice& name, std::string* value) = 0;

  // Stores in sizes[i] about how many bytes lie in ranges[i].
  virtual void GetApproximateSizes(const Range* ranges, int count, uint64_t* sizes) = 0;

  // Compacts the keys from *first to *last, both included. Null leaves that end open.
  virtual void CompactRange(const Slice* first, const Slice* last) = 0;

  // Stepwell's addition: the handle for the functions in stepwell.h. Do not close it.
  STEPWELL_INLINE_ONLY(virtual leveldb_t* StepwellHandle() { return nullptr; })
};

// Removes a closed database's files, and its directory if that leaves it empty. It is no error if
// there is no database. Unlike LevelDB, it reports a directory that exists and cannot be listed.
STEPWELL_TAGGED STEPWELL_INLINE Status DestroyDB(const std::string& name, const Options& options);

// Rebuilds a closed database from whatever can still be read of it.
STEPWELL_TAGGED STEPWELL_INLINE Status RepairDB(const std::string& name, const Options& options);

}  // namespace leveldb

#include "leveldb/detail/database.h"

#endif
