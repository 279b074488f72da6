// What an iterator calls when it is deleted. The drop-in has another class, with LevelDB's layout.
// This one cannot take that layout, since an iterator may pass to code that was compiled with earlier
// Stepwell headers.
#ifndef STEPWELL_LEVELDB_DETAIL_CLEANUPS_H
#define STEPWELL_LEVELDB_DETAIL_CLEANUPS_H

#include <vector>

namespace leveldb {
namespace stepwell_detail {

class Cleanups {
 public:
  // LevelDB runs the earliest first, and then the others from the latest back.
  void Add(void (*function)(void*, void*), void* first, void* second) {
    calls_.insert(calls_.begin() + !calls_.empty(), Call{function, first, second});
  }

  void Run() {
    for (const Call& call : calls_) call.function(call.first, call.second);
  }

 private:
  struct Call {
    void (*function)(void*, void*);
    void* first;
    void* second;
  };

  std::vector<Call> calls_;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
