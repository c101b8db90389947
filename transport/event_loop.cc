#include "transport/event_loop.h"

#include <grpc/support/time.h>

namespace weir {

EventLoop::EventLoop(std::unique_ptr<grpc::CompletionQueue> queue)
    : queue_(std::move(queue)), thread_([this] { Run(); }) {}

void EventLoop::Post(Callback<> task) {
  const MutexLock lock(mutex_);
  tasks_.push_back(std::move(task));
  if (tasks_.size() == 1)
    doorbell_.Set(queue_.get(), gpr_time_0(GPR_CLOCK_MONOTONIC), &on_doorbell_);
}

void EventLoop::Stop() {
  Post([this] {
    stopping_ = true;
    for (const auto& activity : activities_) activity->Stop();
  });
}

void EventLoop::Join() {
  if (!thread_.joinable()) return;
  Post([this] { joining_ = true; });
  thread_.join();
}

void EventLoop::SetAlarm(grpc::Alarm& alarm, Duration delay, Event& event) {
  const gpr_timespec span = gpr_time_from_nanos(delay.count(), GPR_TIMESPAN);
  alarm.Set(queue_.get(), gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC), span), &event);
}

void EventLoop::Run() {
  void* tag = nullptr;
  bool ok = false;
  while (queue_->Next(&tag, &ok)) {
    (*static_cast<Event*>(tag))(ok);
    for (Activity* activity : ended_) activities_.erase(activity);
    ended_.clear();
    if (joining_ && activities_.empty() && !HasTasks()) queue_->Shutdown();
  }
}

void EventLoop::RunTasks() {
  std::vector<Callback<>> tasks;
  {
    const MutexLock lock(mutex_);
    tasks.swap(tasks_);
  }
  for (Callback<>& task : tasks) task();
}

bool EventLoop::HasTasks() {
  const MutexLock lock(mutex_);
  return !tasks_.empty();
}

}  // namespace weir
