// An Iterator over the C API's, for a database or a table.
#ifndef STEPWELL_LEVELDB_DETAIL_CURSOR_H
#define STEPWELL_LEVELDB_DETAIL_CURSOR_H

#include "leveldb/detail/error_slot.h"
#include "leveldb/detail/owned.h"
#include "leveldb/iterator.h"

namespace leveldb {
namespace stepwell_detail {

class Cursor final : public Iterator {
 public:
  explicit Cursor(leveldb_iterator_t* handle) : handle_(handle) {}

  bool Valid() const override { return leveldb_iter_valid(handle_.get()) != 0; }
  void SeekToFirst() override { leveldb_iter_seek_to_first(handle_.get()); }
  void SeekToLast() override { leveldb_iter_seek_to_last(handle_.get()); }
  void Seek(const Slice& to) override { leveldb_iter_seek(handle_.get(), to.data(), to.size()); }
  void Next() override { leveldb_iter_next(handle_.get()); }
  void Prev() override { leveldb_iter_prev(handle_.get()); }
  Slice key() const override { return Borrow(leveldb_iter_key); }
  Slice value() const override { return Borrow(leveldb_iter_value); }

  Status status() const override {
    ErrorSlot error;
    leveldb_iter_get_error(handle_.get(), error.out());
    return error.status();
  }

 private:
  Slice Borrow(const char* (*part)(const leveldb_iterator_t*, size_t*)) const {
    size_t len = 0;
    const char* const bytes = part(handle_.get(), &len);
    return Slice(bytes, len);
  }

  const Owned<leveldb_iterator_t> handle_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
