// Names the layout of each public class, for the compiler to describe. See drop_in.sh.
#include <leveldb/cache.h>
#include <leveldb/comparator.h>
#include <leveldb/db.h>
#include <leveldb/env.h>
#include <leveldb/filter_policy.h>
#include <leveldb/table.h>
#include <leveldb/table_builder.h>
#include <leveldb/write_batch.h>

#include <cstddef>
#include <type_traits>

// The compiler's description has sizes and virtual tables, and no members. So each offset becomes the
// size of a class.
#define OFFSET(type, member) \
  struct OffsetOf_##type##_##member { char bytes[1 + offsetof(type, member)]; }

// The C++ ABI passes and returns a class in registers only if copying and destroying it are trivial.
#define PASSING(type) \
  struct InRegisters_##type { char bytes[1 + std::is_trivially_copyable<type>::value]; }

namespace leveldb {
PASSING(Slice);
PASSING(Status);
OFFSET(Options, comparator);
OFFSET(Options, create_if_missing);
OFFSET(Options, error_if_exists);
OFFSET(Options, paranoid_checks);
OFFSET(Options, env);
OFFSET(Options, info_log);
OFFSET(Options, write_buffer_size);
OFFSET(Options, max_open_files);
OFFSET(Options, block_cache);
OFFSET(Options, block_size);
OFFSET(Options, block_restart_interval);
OFFSET(Options, max_file_size);
OFFSET(Options, compression);
OFFSET(Options, reuse_logs);
OFFSET(Options, filter_policy);
OFFSET(ReadOptions, verify_checksums);
OFFSET(ReadOptions, fill_cache);
OFFSET(ReadOptions, snapshot);
OFFSET(Range, start);
OFFSET(Range, limit);
}  // namespace leveldb
