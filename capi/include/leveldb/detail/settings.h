// Options, translated for the C API.
#ifndef STEPWELL_LEVELDB_DETAIL_SETTINGS_H
#define STEPWELL_LEVELDB_DETAIL_SETTINGS_H

#include <cstdlib>
#include <string>
#include <vector>

#include "leveldb/cache.h"
#include "leveldb/detail/env_adapter.h"
#include "leveldb/detail/logger_adapter.h"
#include "leveldb/filter_policy.h"
#include "leveldb/options.h"

namespace leveldb {
namespace stepwell_detail {

// A database keeps what it needs of these handles, so they need only last until it is open.
// The callbacks are noexcept because no exception can pass through the library.
class STEPWELL_TAGGED Settings {
 public:
  // For a standalone table.
  explicit Settings(const Options& from) : options_(leveldb_options_create()) {
    leveldb_options_t* const to = options_.get();
    leveldb_options_set_paranoid_checks(to, from.paranoid_checks);
    leveldb_options_set_block_restart_interval(to, from.block_restart_interval);
    leveldb_options_set_compression(to, from.compression);
    // A field that still has its default shows no choice, and leaves the size to the engine.
    if (from.block_size != Options().block_size) leveldb_options_set_block_size(to, from.block_size);
    if (from.comparator && !BuiltIn::As<Bytewise>(from.comparator)) Use(from.comparator);
    if (from.filter_policy) Use(from.filter_policy);
  }

  // For the database in `dir`.
  Settings(const Options& from, const std::string& dir) : Settings(from) {
    leveldb_options_t* const to = options_.get();
    leveldb_options_set_create_if_missing(to, from.create_if_missing);
    leveldb_options_set_error_if_exists(to, from.error_if_exists);
    leveldb_options_set_write_buffer_size(to, from.write_buffer_size);
    leveldb_options_set_max_open_files(to, from.max_open_files);
    if (from.max_file_size != Options().max_file_size) {
      leveldb_options_set_max_file_size(to, from.max_file_size);
    }
    UseCacheOf(from);
    const EnvHandle env(from.env);
    leveldb_options_set_env(to, env.get());
    if (from.info_log) {
      logger_.reset(LoggerAdapter::NewHandle(from.info_log));
    } else if (!env.is_built_in()) {
      logger_.reset(LoggerAdapter::NewHandle(from.env, dir));
    }
    leveldb_options_set_info_log(to, logger_.get());
  }

  void UseCacheOf(const Options& from) {
    if (from.block_cache) Use(from.block_cache);
  }

  const leveldb_options_t* get() const { return options_.get(); }

  // What the log should say of an option that cannot be honoured, or null.
  const char* notice() const { return notice_; }

 private:
  void Use(const Comparator* order) {
    comparator_.reset(stepwell_comparator_create(const_cast<Comparator*>(order), nullptr, &Compare,
                                                 &NameOf<Comparator>, &Shorten));
    leveldb_options_set_comparator(options_.get(), comparator_.get());
  }

  void Use(const FilterPolicy* policy) {
    if (const Bloom* const bloom = BuiltIn::As<Bloom>(policy)) {
      filter_.reset(leveldb_filterpolicy_create_bloom(bloom->bits_per_key()));
    } else {
      filter_.reset(leveldb_filterpolicy_create(const_cast<FilterPolicy*>(policy), nullptr,
                                                &CreateFilter, &MayMatch, &NameOf<FilterPolicy>));
    }
    leveldb_options_set_filter_policy(options_.get(), filter_.get());
  }

  void Use(Cache* cache) {
    const LruCache* own = BuiltIn::As<LruCache>(cache);
    if (own == nullptr) {
      own = LruCache::WrappedBy(cache);
      notice_ = own ? "block_cache is a subclass of Cache, and is not called for blocks. They go "
                      "straight to the LRU cache that it wraps"
                    : "block_cache is a subclass of Cache, and is not called for blocks. They go "
                      "to a cache of 8 MiB. For another size, pass NewLRUCache(bytes)";
    }
    if (own) leveldb_options_set_cache(options_.get(), own->blocks());
  }

  template <typename Named>
  static const char* NameOf(void* named) noexcept {
    return static_cast<const Named*>(named)->Name();
  }

  static int Compare(void* order, const char* a, size_t a_len, const char* b,
                     size_t b_len) noexcept {
    return static_cast<const Comparator*>(order)->Compare(Slice(a, a_len), Slice(b, b_len));
  }

  static size_t Shorten(void* order, char* key, size_t key_len, const char* limit,
                        size_t limit_len) noexcept {
    std::string shorter(key, key_len);
    static_cast<const Comparator*>(order)->FindShortestSeparator(&shorter, Slice(limit, limit_len));
    return shorter.size() < key_len ? shorter.copy(key, key_len) : key_len;
  }

  static char* CreateFilter(void* policy, const char* const* starts, const size_t* lens, int count,
                            size_t* filter_len) noexcept {
    std::vector<Slice> keys;
    for (int n = 0; n < count; ++n) keys.emplace_back(starts[n], lens[n]);
    std::string filter;
    static_cast<const FilterPolicy*>(policy)->CreateFilter(keys.data(), count, &filter);
    char* const block = static_cast<char*>(std::malloc(filter.size()));
    *filter_len = block ? filter.copy(block, filter.size()) : 0;
    return block;
  }

  static uint8_t MayMatch(void* policy, const char* key, size_t key_len, const char* filter,
                          size_t filter_len) noexcept {
    return static_cast<const FilterPolicy*>(policy)->KeyMayMatch(Slice(key, key_len),
                                                                 Slice(filter, filter_len));
  }

  Owned<leveldb_options_t> options_;
  Owned<leveldb_comparator_t> comparator_;
  Owned<leveldb_filterpolicy_t> filter_;
  Owned<leveldb_logger_t> logger_;
  const char* notice_ = nullptr;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
