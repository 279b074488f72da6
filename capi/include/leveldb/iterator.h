#ifndef STEPWELL_LEVELDB_ITERATOR_H
#define STEPWELL_LEVELDB_ITERATOR_H

#include "leveldb/detail/cleanups.h"
#include "leveldb/detail/linkage.h"
#include "leveldb/export.h"
#include "leveldb/slice.h"
#include "leveldb/status.h"

namespace leveldb {

// A position among pairs, for one thread at a time.
class Iterator {
 public:
  using CleanupFunction = void (*)(void* first, void* second);

  STEPWELL_INLINE Iterator();
  Iterator(const Iterator&) = delete;
  Iterator& operator=(const Iterator&) = delete;
  STEPWELL_INLINE virtual ~Iterator();

  // False before the first seek, after stepping off either end, and after a failure.
  virtual bool Valid() const = 0;

  virtual void SeekToFirst() = 0;
  virtual void SeekToLast() = 0;

  // Moves to the first pair at or after `target`.
  virtual void Seek(const Slice& target) = 0;

  // These four need a valid iterator. The slices are lent until it moves or is deleted.
  virtual void Next() = 0;
  virtual void Prev() = 0;
  virtual Slice key() const = 0;
  virtual Slice value() const = 0;

  // The first failure. Only this tells a scan that ended early from one that reached the end.
  virtual Status status() const = 0;

  // Has function(first, second) called when the iterator is deleted.
  STEPWELL_INLINE void RegisterCleanup(CleanupFunction function, void* first, void* second);

 private:
  stepwell_detail::Cleanups cleanups_;
};

Iterator::Iterator() {}
Iterator::~Iterator() { cleanups_.Run(); }

void Iterator::RegisterCleanup(CleanupFunction function, void* first, void* second) {
  cleanups_.Add(function, first, second);
}

namespace stepwell_detail {

class EmptyIterator final : public Iterator {
 public:
  explicit EmptyIterator(const Status& outcome) : outcome_(outcome) {}

  bool Valid() const override { return false; }
  void SeekToFirst() override {}
  void SeekToLast() override {}
  void Seek(const Slice&) override {}
  void Next() override {}
  void Prev() override {}
  Slice key() const override { return Slice(); }
  Slice value() const override { return Slice(); }
  Status status() const override { return outcome_; }

 private:
  Status outcome_;
};

}  // namespace stepwell_detail

// Iterators that are never valid. The caller deletes them.
STEPWELL_INLINE Iterator* NewErrorIterator(const Status& status) {
  return new stepwell_detail::EmptyIterator(status);
}
STEPWELL_INLINE Iterator* NewEmptyIterator() { return NewErrorIterator(Status::OK()); }

}  // namespace leveldb

#endif
