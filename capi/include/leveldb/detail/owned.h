// Handles of the C API that destroy themselves. Nothing in detail/ is to be included directly.
#ifndef STEPWELL_LEVELDB_DETAIL_OWNED_H
#define STEPWELL_LEVELDB_DETAIL_OWNED_H

#include <memory>

#include "leveldb/detail/linkage.h"
#include "leveldb/stepwell_bridge.h"

namespace leveldb {
namespace stepwell_detail {

struct Destroy {
  void operator()(char* block) const { leveldb_free(block); }
  void operator()(leveldb_t* db) const { leveldb_close(db); }
  void operator()(leveldb_cache_t* cache) const { leveldb_cache_destroy(cache); }
  void operator()(leveldb_comparator_t* order) const { leveldb_comparator_destroy(order); }
  void operator()(leveldb_env_t* env) const { leveldb_env_destroy(env); }
  void operator()(leveldb_filterpolicy_t* policy) const { leveldb_filterpolicy_destroy(policy); }
  void operator()(leveldb_iterator_t* iterator) const { leveldb_iter_destroy(iterator); }
  void operator()(leveldb_logger_t* logger) const { stepwell_logger_destroy(logger); }
  void operator()(leveldb_options_t* options) const { leveldb_options_destroy(options); }
  void operator()(leveldb_readoptions_t* options) const { leveldb_readoptions_destroy(options); }
  void operator()(leveldb_writebatch_t* batch) const { leveldb_writebatch_destroy(batch); }
  void operator()(leveldb_writeoptions_t* options) const { leveldb_writeoptions_destroy(options); }
  void operator()(stepwell_file_t* file) const { stepwell_file_close(file); }
  void operator()(stepwell_table_writer_t* writer) const { stepwell_table_writer_destroy(writer); }
  void operator()(const leveldb_snapshot_t* snapshot) const {
    leveldb_release_snapshot(nullptr, snapshot);
  }
};

template <typename Handle>
using Owned = std::unique_ptr<Handle, Destroy>;

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
