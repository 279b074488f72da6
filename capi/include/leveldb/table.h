#ifndef STEPWELL_LEVELDB_TABLE_H
#define STEPWELL_LEVELDB_TABLE_H

#include <cstdint>
#include <utility>

#include "leveldb/detail/cursor.h"
#include "leveldb/detail/file_adapter.h"
#include "leveldb/detail/settings.h"
#include "leveldb/export.h"
#include "leveldb/iterator.h"

namespace leveldb {

// A sorted, immutable file of pairs, such as TableBuilder writes. Threads may share it.
class Table {
 public:
  // Stores the table in *table for the caller to delete, or null on failure. `file` has `size`
  // bytes. It and the comparator must outlive the table and its iterators.
  static STEPWELL_INLINE Status Open(const Options& options, RandomAccessFile* file, uint64_t size,
                                     Table** table);

  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;
  STEPWELL_INLINE ~Table();

  // The caller deletes it.
  STEPWELL_INLINE Iterator* NewIterator(const ReadOptions& options) const;

  // The offset of the block that has `key` or would have it, or else one near the end of the file.
  STEPWELL_INLINE uint64_t ApproximateOffsetOf(const Slice& key) const;

 private:
  explicit Table(stepwell_table_t* handle) : handle_(handle) {}

  stepwell_table_t* const handle_;
};

namespace stepwell_detail {

class BorrowedInput final : public FileAdapter {
 public:
  explicit BorrowedInput(const RandomAccessFile* file) : file_(file) {}

 private:
  Status Read(uint64_t offset, size_t len, Slice* bytes, char* scratch) override {
    return file_->Read(offset, len, bytes, scratch);
  }

  const RandomAccessFile* const file_;
};

}  // namespace stepwell_detail

Status Table::Open(const Options& options, RandomAccessFile* file, uint64_t size, Table** table) {
  stepwell_detail::ErrorSlot error;
  stepwell_detail::Settings settings(options);
  settings.UseCacheOf(options);
  stepwell_detail::FileAdapter* const adapter = new stepwell_detail::BorrowedInput(file);
  stepwell_table_t* const handle =
      stepwell_table_open(settings.get(), adapter, adapter->Functions(), size, error.out());
  *table = handle ? new Table(handle) : nullptr;
  return error.status();
}

Table::~Table() { stepwell_table_close(handle_); }

Iterator* Table::NewIterator(const ReadOptions& options) const {
  const stepwell_detail::Owned<leveldb_readoptions_t> reads(leveldb_readoptions_create());
  leveldb_readoptions_set_fill_cache(reads.get(), options.fill_cache);
  return new stepwell_detail::Cursor(stepwell_table_create_iterator(handle_, reads.get()));
}

uint64_t Table::ApproximateOffsetOf(const Slice& key) const {
  return stepwell_table_offset_of(handle_, key.data(), key.size());
}

}  // namespace leveldb

#endif
