#pragma once

#include <grpcpp/alarm.h>
#include <grpcpp/completion_queue.h>

#include <memory>
#include <thread>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "base/callback.h"
#include "base/mutex.h"
#include "base/time.h"

namespace weir {

// An event says what to do when a gRPC operation completes. Its address is the operation's tag.
using Event = absl::AnyInvocable<void(bool ok)>;

// Holds one completion queue and the thread that serves it.
//
// Each call in progress is an Activity that belongs to one loop, and is touched only on that loop's
// thread. So no call needs a lock.
class EventLoop {
 public:
  class Activity {
   public:
    virtual ~Activity() = default;
    // The loop is stopping: come to an end soon.
    virtual void Stop() {}
  };

  explicit EventLoop(std::unique_ptr<grpc::CompletionQueue> queue);
  ~EventLoop() { Join(); }
  EventLoop(const EventLoop&) = delete;
  EventLoop& operator=(const EventLoop&) = delete;

  // These may be called on any thread. Tasks run on the loop's, in the order of posting.
  void Post(Callback<> task);
  // Works like Post(), but on the loop's own thread it runs the task at once.
  template <typename Task>
  void Dispatch(Task task) {
    if (std::this_thread::get_id() == thread_.get_id()) return task();
    Post(std::move(task));
  }
  // Tells the activities to stop.
  void Stop();
  // Waits until every activity has ended, and then for the thread. Call it from another thread.
  void Join();

  // These are for the loop's thread alone.
  template <typename Kind, typename... Arguments>
  Kind& Spawn(Arguments&&... arguments) {
    auto activity = std::make_unique<Kind>(std::forward<Arguments>(arguments)...);
    return static_cast<Kind&>(**activities_.insert(std::move(activity)).first);
  }
  // The pointers last until the present event has been handled.
  template <typename Kind>
  std::vector<Kind*> All() const {
    std::vector<Kind*> all;
    for (const auto& activity : activities_) {
      if (auto* match = dynamic_cast<Kind*>(activity.get())) all.push_back(match);
    }
    return all;
  }
  // Destroys the activity once the present event has been handled. It must have none pending.
  void End(Activity& activity) { ended_.push_back(&activity); }
  // Completes `event` after `delay`, or sooner if the alarm is cancelled.
  void SetAlarm(grpc::Alarm& alarm, Duration delay, Event& event);
  bool stopping() const { return stopping_; }
  grpc::CompletionQueue& queue() { return *queue_; }

 private:
  void Run();
  void RunTasks();
  bool HasTasks();

  const std::unique_ptr<grpc::CompletionQueue> queue_;
  absl::flat_hash_set<std::unique_ptr<Activity>> activities_;
  std::vector<Activity*> ended_;
  bool stopping_ = false;
  bool joining_ = false;

  Mutex mutex_;
  std::vector<Callback<>> tasks_ ABSL_GUARDED_BY(mutex_);
  grpc::Alarm doorbell_ ABSL_GUARDED_BY(mutex_);  // It is set exactly while there are tasks.
  Event on_doorbell_ = [this](bool) { RunTasks(); };

  std::thread thread_;
};

}  // namespace weir
