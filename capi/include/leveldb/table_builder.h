#ifndef STEPWELL_LEVELDB_TABLE_BUILDER_H
#define STEPWELL_LEVELDB_TABLE_BUILDER_H

#include <cstdint>

#include "leveldb/detail/file_adapter.h"
#include "leveldb/detail/settings.h"
#include "leveldb/export.h"
#include "leveldb/options.h"
#include "leveldb/status.h"

namespace leveldb {

// Writes a Table from pairs in ascending order, for one thread at a time. After a failure it does
// nothing more, and status() and Finish() tell why.
class TableBuilder {
 public:
  // `file` is empty. The caller syncs and closes it after Finish.
  STEPWELL_INLINE TableBuilder(const Options& options, WritableFile* file);
  TableBuilder(const TableBuilder&) = delete;
  TableBuilder& operator=(const TableBuilder&) = delete;
  STEPWELL_INLINE ~TableBuilder();

  // Gives later blocks another size, restart interval or compression. The comparator must stay.
  STEPWELL_INLINE Status ChangeOptions(const Options& options);

  // It is a failure if `key` does not sort after the one before.
  STEPWELL_INLINE void Add(const Slice& key, const Slice& value);

  // Writes the open block, so that the next pair begins another.
  STEPWELL_INLINE void Flush();

  STEPWELL_INLINE Status status() const;

  // Either of these ends the use of the file. Only Finish makes it a table.
  STEPWELL_INLINE Status Finish();
  STEPWELL_INLINE void Abandon();

  STEPWELL_INLINE uint64_t NumEntries() const;

  // The bytes that have been written.
  STEPWELL_INLINE uint64_t FileSize() const;

 private:
  struct State;

  State* const state_;
};

struct TableBuilder::State {
  // Whether the writer can take a call.
  bool IsReady() {
    if (!writer && status.ok()) status = Status::InvalidArgument("the table has been ended");
    return status.ok();
  }

  // Keeps a call's failure. If the file caused it, that is the file's own status, as in LevelDB.
  void Note(const stepwell_detail::ErrorSlot& error) {
    if (error.failed()) status = written.failure.ok() ? error.status() : written.failure;
  }

  const Comparator* order = nullptr;
  stepwell_detail::BorrowedOutput::Outcome written;
  stepwell_detail::Owned<stepwell_table_writer_t> writer;
  uint64_t entries = 0;
  Status status;
};

TableBuilder::TableBuilder(const Options& options, WritableFile* file) : state_(new State) {
  using stepwell_detail::BorrowedOutput;
  stepwell_detail::ErrorSlot error;
  const stepwell_detail::Settings settings(options);
  stepwell_detail::FileAdapter* const adapter =
      new BorrowedOutput(file, BorrowedOutput::kFlushEachAppend, &state_->written);
  state_->order = options.comparator;
  state_->writer.reset(
      stepwell_table_writer_create(settings.get(), adapter, adapter->Functions(), error.out()));
  state_->Note(error);
}

TableBuilder::~TableBuilder() { delete state_; }

Status TableBuilder::ChangeOptions(const Options& options) {
  if (options.comparator != state_->order) {
    return Status::InvalidArgument("a table's comparator cannot change while it is built");
  }
  if (!state_->IsReady()) return state_->status;
  stepwell_detail::ErrorSlot error;
  const stepwell_detail::Settings settings(options);
  stepwell_table_writer_set_block_options(state_->writer.get(), settings.get(), error.out());
  return error.status();
}

void TableBuilder::Add(const Slice& key, const Slice& value) {
  if (!state_->IsReady()) return;
  stepwell_detail::ErrorSlot error;
  stepwell_table_writer_add(state_->writer.get(), key.data(), key.size(), value.data(),
                            value.size(), error.out());
  state_->Note(error);
  if (!error.failed()) ++state_->entries;
}

void TableBuilder::Flush() {
  if (!state_->IsReady()) return;
  stepwell_detail::ErrorSlot error;
  stepwell_table_writer_end_block(state_->writer.get(), error.out());
  state_->Note(error);
}

Status TableBuilder::status() const { return state_->status; }

Status TableBuilder::Finish() {
  if (state_->IsReady()) {
    stepwell_detail::ErrorSlot error;
    stepwell_table_writer_finish(state_->writer.get(), error.out());
    state_->Note(error);
  }
  state_->writer.reset();
  return state_->status;
}

void TableBuilder::Abandon() { state_->writer.reset(); }

uint64_t TableBuilder::NumEntries() const { return state_->entries; }
uint64_t TableBuilder::FileSize() const { return state_->written.bytes; }

}  // namespace leveldb

#endif
