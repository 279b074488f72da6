// What Env::Schedule does in our own envs. Databases do not use it.
#ifndef STEPWELL_LEVELDB_DETAIL_WORK_QUEUE_H
#define STEPWELL_LEVELDB_DETAIL_WORK_QUEUE_H

#include <deque>
#include <mutex>
#include <thread>

namespace leveldb {
namespace stepwell_detail {

// Makes calls in order, on a thread that ends when there are none left.
class WorkQueue {
 public:
  static WorkQueue& OfProcess() {
    // Never destroyed, since its thread may still run at the exit.
    static WorkQueue* const queue = new WorkQueue;
    return *queue;
  }

  void Add(void (*function)(void*), void* argument) {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!has_thread_) std::thread([this] { Run(); }).detach();
    has_thread_ = true;
    calls_.push_back(Call{function, argument});
  }

 private:
  struct Call {
    void (*function)(void*);
    void* argument;
  };

  void Run() {
    std::unique_lock<std::mutex> lock(mutex_);
    while (!calls_.empty()) {
      const Call call = calls_.front();
      calls_.pop_front();
      lock.unlock();
      call.function(call.argument);
      lock.lock();
    }
    has_thread_ = false;
  }

  std::mutex mutex_;
  std::deque<Call> calls_;
  bool has_thread_ = false;
};

}  // namespace stepwell_detail
}  // namespace leveldb

#endif
