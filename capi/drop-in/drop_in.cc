// The C++ ABI of LevelDB 1.23: the inline code of our headers, compiled once. This directory comes
// before include/ in the search for headers. See include/leveldb/detail/linkage.h.
#define STEPWELL_DROP_IN

#include <cstdio>
#include <cstdlib>

#include "leveldb/cache.h"
#include "leveldb/comparator.h"
#include "leveldb/db.h"
#include "leveldb/dumpfile.h"
#include "leveldb/env.h"
#include "leveldb/filter_policy.h"
#include "leveldb/helpers/memenv.h"
#include "leveldb/table.h"
#include "leveldb/table_builder.h"
#include "leveldb/write_batch.h"

// Programs allocate these themselves. The tests compare every class with LevelDB's own headers.
static_assert(sizeof(leveldb::Status) == sizeof(void*), "");
static_assert(sizeof(leveldb::WriteBatch) == sizeof(std::string), "");
static_assert(sizeof(leveldb::Iterator) == 5 * sizeof(void*), "");
static_assert(sizeof(leveldb::Cache) == 2 * sizeof(void*), "");
static_assert(sizeof(leveldb::TableBuilder) == sizeof(void*), "");

// LevelDB also exports six private methods of Table and TableBuilder, which only its own code can
// call. They are here so that the two libraries list the same symbols.
extern "C" void stepwell_private_method() {
  std::fputs("Stepwell: the program has called a private method of LevelDB's tables\n", stderr);
  std::abort();
}

#define PRIVATE_METHOD(symbol) \
  extern "C" void symbol() __attribute__((alias("stepwell_private_method")))

PRIVATE_METHOD(_ZN7leveldb5Table11BlockReaderEPvRKNS_11ReadOptionsERKNS_5SliceE);
PRIVATE_METHOD(_ZN7leveldb5Table11InternalGetERKNS_11ReadOptionsERKNS_5SliceEPvPFvS7_S6_S6_E);
PRIVATE_METHOD(_ZN7leveldb5Table10ReadFilterERKNS_5SliceE);
PRIVATE_METHOD(_ZN7leveldb5Table8ReadMetaERKNS_6FooterE);
PRIVATE_METHOD(_ZN7leveldb12TableBuilder10WriteBlockEPNS_12BlockBuilderEPNS_11BlockHandleE);
PRIVATE_METHOD(
    _ZN7leveldb12TableBuilder13WriteRawBlockERKNS_5SliceENS_15CompressionTypeEPNS_11BlockHandleE);
