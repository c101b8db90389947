#pragma once

#include <atomic>
#include <deque>

#include "server/rpc/listener.h"
#include "server/rpc/worker.h"

namespace weir {

// Takes memory back from clients that do not read, but only while it is short. Tells the operator
// when a limit has been met. Used by one thread.
class Overload {
 public:
  // The arguments must outlive it, and it must outlive the workers' threads.
  Overload(Backend& backend, std::deque<Listener>& listeners, std::deque<Worker>& workers)
      : backend_(backend), listeners_(listeners), workers_(workers) {}

  // To be called several times a second.
  void Tick(Time now);

 private:
  void CancelCallsUnreadSince(Time time);
  void Report(Time now);

  Backend& backend_;
  std::deque<Listener>& listeners_;
  std::deque<Worker>& workers_;

  // Since the last report.
  size_t refused_connections_ = 0;
  size_t refused_calls_ = 0;
  std::atomic<size_t> cut_off_ = 0;  // Calls and connections.
  Time next_report_;
};

}  // namespace weir
