// An iterator's cleanups, in the four pointers that LevelDB 1.23 has for them. It stands in for
// include/leveldb/detail/cleanups.h.
#ifndef STEPWELL_LEVELDB_DETAIL_CLEANUPS_H
#define STEPWELL_LEVELDB_DETAIL_CLEANUPS_H

#include <memory>
#include <utility>

namespace leveldb {
namespace stepwell_detail {

class Cleanups {
 public:
  // LevelDB runs the earliest first, and then the others from the latest back.
  void Add(void (*function)(void*, void*), void* first, void* second) {
    if (head_.function == nullptr) {
      head_ = Call{function, first, second, nullptr};
    } else {
      head_.next.reset(new Call{function, first, second, std::move(head_.next)});
    }
  }

  void Run() {
    while (head_.function != nullptr) {
      head_.function(head_.first, head_.second);
      const std::unique_ptr<Call> next = std::move(head_.next);
      head_ = next ? std::move(*next) : Call();
    }
  }

 private:
  struct Call {
    void (*function)(void*, void*);
    void* first;
    void* second;
    std::unique_ptr<Call> next;
  };

  Call head_ = Call();
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
