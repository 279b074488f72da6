#ifndef STEPWELL_LEVELDB_OPTIONS_H
#define STEPWELL_LEVELDB_OPTIONS_H

#include <cstddef>

#include "leveldb/comparator.h"
#include "leveldb/detail/built_in_env.h"
#include "leveldb/export.h"

namespace leveldb {

class Cache;
class FilterPolicy;
class Snapshot;

enum CompressionType { kNoCompression = 0, kSnappyCompression = 1 };

// How a database is opened. The comparator, the logger, the filter policy and an env of the
// program's own must outlive it. A number outside its range is moved to the nearest end of it.
struct Options {
  STEPWELL_TAGGED STEPWELL_INLINE Options();

  // Must have the same name and order each time.
  const Comparator* comparator = BytewiseComparator();

  bool create_if_missing = false;
  bool error_if_exists = false;

  // Whether to refuse a damaged log, in place of keeping the writes before the damage.
  bool paranoid_checks = false;

  Env* env = Env::Default();

  // If null, messages go to the file LOG in the directory.
  Logger* info_log = nullptr;

  // From 64 KiB to 1 GiB.
  size_t write_buffer_size = size_t{4} << 20;

  // From 74 to 50000.
  int max_open_files = 1000;

  // If null, the database has 8 MiB of its own.
  Cache* block_cache = nullptr;

  // From 1 KiB to 4 MiB, before compression. Left as it is, it lets the engine halve blocks
  // where that takes little more space.
  size_t block_size = size_t{4} << 10;

  // How often a block stores a key in full: 1 and up.
  int block_restart_interval = 16;

  // From 1 MiB to 1 GiB. Left as it is, it lets tables grow with the database.
  size_t max_file_size = size_t{2} << 20;

  // Under Snappy, a database that already uses deflate, zlib or zstd keeps that codec.
  CompressionType compression = kSnappyCompression;

  // Has no effect: an open always starts a new log.
  bool reuse_logs = false;

  const FilterPolicy* filter_policy = nullptr;
};

Options::Options() {}

struct ReadOptions {
  ReadOptions() = default;

  // Has no effect: checksums are always verified.
  bool verify_checksums = false;

  // Whether the blocks that are read may enter the cache.
  bool fill_cache = true;

  // If null, the read sees the latest writes.
  const Snapshot* snapshot = nullptr;
};

struct WriteOptions {
  WriteOptions() = default;

  // Every write that has returned survives a crash of the process. With this, it and all
  // earlier ones survive a power cut too.
  bool sync = false;
};

}  // namespace leveldb

#endif
