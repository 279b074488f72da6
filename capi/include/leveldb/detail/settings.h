// Options, translated for the C API.
#ifndef STEPWELL_LEVELDB_DETAIL_SETTINGS_H
#define STEPWELL_LEVELDB_DETAIL_SETTINGS_H

#include <cstdarg>
#include <cstdlib>
#include <string>
#include <vector>

#include "leveldb/cache.h"
#include "leveldb/filter_policy.h"
#include "leveldb/options.h"

namespace leveldb {
namespace stepwell_detail {

// A database keeps what it needs of these handles, so they need only last until it is open.
// The callbacks are noexcept because no exception can pass through the library.
class Settings {
 public:
  explicit Settings(const Options& from) : options_(leveldb_options_create()) {
    leveldb_options_t* const to = options_.get();
    leveldb_options_set_create_if_missing(to, from.create_if_missing);
    leveldb_options_set_error_if_exists(to, from.error_if_exists);
    leveldb_options_set_paranoid_checks(to, from.paranoid_checks);
    leveldb_options_set_write_buffer_size(to, from.write_buffer_size);
    leveldb_options_set_max_open_files(to, from.max_open_files);
    leveldb_options_set_block_restart_interval(to, from.block_restart_interval);
    // A field that still has its default shows no choice, and leaves the size to the engine.
    const Options unset;
    if (from.block_size != unset.block_size) leveldb_options_set_block_size(to, from.block_size);
    if (from.max_file_size != unset.max_file_size) {
      leveldb_options_set_max_file_size(to, from.max_file_size);
    }
    leveldb_options_set_compression(to, from.compression);
    if (from.block_cache) leveldb_options_set_cache(to, from.block_cache->blocks_.get());
    if (from.env) leveldb_options_set_env(to, from.env->handle_.get());
    if (from.comparator && !from.comparator->StepwellIsBuiltIn()) Use(from.comparator);
    if (from.filter_policy) Use(from.filter_policy);
    if (from.info_log) Use(from.info_log);
  }

  const leveldb_options_t* get() const { return options_.get(); }

  // Destroying uses the env alone, and so the caller may have deleted the rest already.
  static Options OnlyEnvOf(const Options& from) {
    Options options;
    options.env = from.env;
    return options;
  }

 private:
  void Use(const Comparator* order) {
    comparator_.reset(stepwell_comparator_create(const_cast<Comparator*>(order), nullptr, &Compare,
                                                 &NameOf<Comparator>, &Shorten));
    leveldb_options_set_comparator(options_.get(), comparator_.get());
  }

  void Use(const FilterPolicy* policy) {
    filter_.reset(policy->StepwellBuiltIn());
    if (!filter_) {
      filter_.reset(leveldb_filterpolicy_create(const_cast<FilterPolicy*>(policy), nullptr,
                                                &CreateFilter, &MayMatch, &NameOf<FilterPolicy>));
    }
    leveldb_options_set_filter_policy(options_.get(), filter_.get());
  }

  void Use(Logger* logger) {
    logger_.reset(stepwell_logger_create(logger, nullptr, &LogLine));
    leveldb_options_set_info_log(options_.get(), logger_.get());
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

  static void LogLine(void* logger, const char* line) noexcept {
    Print(static_cast<Logger*>(logger), "%s", line);
  }

  static void Print(Logger* logger, const char* format, ...) {
    std::va_list arguments;
    va_start(arguments, format);
    logger->Logv(format, arguments);
    va_end(arguments);
  }

  Owned<leveldb_options_t> options_;
  Owned<leveldb_comparator_t> comparator_;
  Owned<leveldb_filterpolicy_t> filter_;
  Owned<leveldb_logger_t> logger_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
