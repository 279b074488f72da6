#ifndef STEPWELL_LEVELDB_FILTER_POLICY_H
#define STEPWELL_LEVELDB_FILTER_POLICY_H

#include <string>
#include <vector>

#include "leveldb/detail/built_in.h"
#include "leveldb/detail/owned.h"
#include "leveldb/export.h"
#include "leveldb/slice.h"

namespace leveldb {

// A summary of a table's keys that lets lookups skip the table. Several threads call it at
// once, and it must not throw.
class FilterPolicy {
 public:
  STEPWELL_INLINE virtual ~FilterPolicy();

  // Filters that were stored under another name are not used.
  virtual const char* Name() const = 0;

  // Appends to *filter a summary of `count` keys, which are in order.
  virtual void CreateFilter(const Slice* keys, int count, std::string* filter) const = 0;

  // Must be true for each of those keys, and for any that the comparator takes as equal to one.
  virtual bool KeyMayMatch(const Slice& key, const Slice& filter) const = 0;

 private:
  friend struct stepwell_detail::BuiltIn;
  STEPWELL_INLINE_ONLY(virtual bool StepwellIsBuiltIn() const { return false; })
};

FilterPolicy::~FilterPolicy() {}

namespace stepwell_detail {

class STEPWELL_TAGGED Bloom final : public FilterPolicy {
 public:
  explicit Bloom(int bits = 0) : bits_per_key_(bits) {}

  int bits_per_key() const { return bits_per_key_; }

  const char* Name() const override { return "leveldb.BuiltinBloomFilter2"; }

  void CreateFilter(const Slice* keys, int count, std::string* filter) const override {
    std::vector<const char*> starts;
    std::vector<size_t> lens;
    for (int n = 0; n < count; ++n) {
      starts.push_back(keys[n].data());
      lens.push_back(keys[n].size());
    }
    size_t len = 0;
    const Owned<char> made(
        stepwell_bloom_create(bits_per_key_, starts.data(), lens.data(), lens.size(), &len));
    filter->append(made.get(), len);
  }

  bool KeyMayMatch(const Slice& key, const Slice& filter) const override {
    return stepwell_bloom_may_match(key.data(), key.size(), filter.data(), filter.size()) != 0;
  }

 private:
  STEPWELL_INLINE_ONLY(bool StepwellIsBuiltIn() const override { return true; })

  int bits_per_key_;
};

}  // namespace stepwell_detail

// At 10 bits, about 1% of absent keys pass. The filter hashes bytes, so it does not suit a
// comparator under which different bytes can be the same key. The caller deletes it.
STEPWELL_TAGGED STEPWELL_INLINE const FilterPolicy* NewBloomFilterPolicy(int bits_per_key) {
  return new stepwell_detail::Bloom(bits_per_key);
}

}  // namespace leveldb

#endif
