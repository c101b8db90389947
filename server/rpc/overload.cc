#include "server/rpc/overload.h"

#include "server/rpc/calls.h"

namespace weir {
namespace {

constexpr std::chrono::seconds kReportPeriod(10);

}  // namespace

void Overload::Tick(Time now) {
  const size_t refused = backend_.memory.TakeRefusals() + backend_.open_memory.TakeRefusals();
  const Duration timeout = backend_.options.limits.unread_timeout;
  const bool pressed = timeout != kNever && (refused > 0 || backend_.memory.Tight());
  const Time unread_since = pressed ? now - timeout : Time::min();
  if (pressed) CancelCallsUnreadSince(unread_since);
  for (Listener& listener : listeners_) {
    const Listener::Report report = listener.Inspect(now, unread_since);
    refused_connections_ += report.refused;
    cut_off_ += report.dropped;
  }
  refused_calls_ += refused;
  if (now >= next_report_) Report(now);
}

void Overload::CancelCallsUnreadSince(Time time) {
  for (Worker& worker : workers_) {
    worker.loop.Post([this, &worker, time] {
      for (IncomingCall* call : worker.loop.All<IncomingCall>()) {
        if (call->CancelIfUnreadSince(time)) ++cut_off_;
      }
    });
  }
}

void Overload::Report(Time now) {
  const auto report = [&](std::string_view what, size_t count) {
    if (count == 0) return;
    backend_.log.Warning(fmt::format("{}: {}", what, count));
    next_report_ = now + kReportPeriod;
  };
  report("connections refused at limits.max_connections", std::exchange(refused_connections_, 0));
  report("requests refused at limits.request_memory", std::exchange(refused_calls_, 0));
  report("calls and connections cut off at limits.unread_timeout", cut_off_.exchange(0));
}

}  // namespace weir
