#include "server/partitions/peer.h"

#include <algorithm>
#include <vector>

#include "base/status.h"
#include "base/units.h"

namespace weir {
namespace {

using std::chrono::milliseconds;

constexpr Duration kShortestPause = milliseconds(25);
constexpr Duration kLongestPause = milliseconds(500);
// An address that has been given up may swallow packets, so no attempt to connect is waited out.
constexpr Duration kReportTimeout = milliseconds(3000);
constexpr Duration kMaxMargin = milliseconds(250);
constexpr size_t kBytesPerCall = size_t{16} << 10;

// The answer must reach the caller in time, to name the member and to bring the other members'
// results.
Time ShortlyBefore(Time deadline) {
  if (deadline == kNoDeadline) return deadline;
  return deadline - std::clamp<Duration>((deadline - SteadyNow()) / 8, {}, kMaxMargin);
}

bool IsAbandoned(const Errand& errand) {
  return errand.options.caller != nullptr && errand.options.caller->cancelled;
}

size_t WeightOf(const Errand& errand) {
  return kBytesPerCall + errand.operations * ServerLimits::kBytesPerOperation + errand.bytes;
}

bool IsRefusal(const absl::Status& status) {
  return absl::IsFailedPrecondition(status) || absl::IsUnauthenticated(status) ||
         absl::IsPermissionDenied(status) || absl::IsUnimplemented(status);
}

}  // namespace

std::string PartitionName(size_t index, size_t count) {
  return fmt::format("{} of {}", index, count);
}

Peer::Peer(PeerContext& context, EventLoop& loop, size_t index)
    : context_(context),
      index_(index),
      client_(MemberClient::Make(loop, context.options.members[index], context.options.security,
                                 PartitionName(index, context.options.count()))) {
  Count(1);
}

void Peer::Submit(Errand errand) {
  errand.options.deadline = ShortlyBefore(errand.options.deadline);
  Place(next_number_++, std::move(errand));
}

void Peer::Tick(Time now) {
  std::vector<Number> over;
  for (const auto& [number, errand] : waiting_) {
    if (errand.options.deadline <= now || IsAbandoned(errand)) over.push_back(number);
  }
  for (const Number number : over) {
    GiveUp(Unhold(number), Annotate(reason_, "it did not serve before the deadline"));
  }
  if (now >= report_due_) {
    report_due_ = kNoDeadline;
    hanging_up_ = true;
    Become(State::kAway, Unavailable("it has not answered in {}", FormatDuration(kReportTimeout)));
  }
  // Errands that fail with their connection come back to wait, so a new one is made after them.
  if (!watching_ && (in_flight_ == 0 || !broken_) && now >= next_dial_) Dial(now);
}

void Peer::Stop() {
  hanging_up_ = true;
  logged_ = absl::UnavailableError("the daemon that forwards to it is shutting down");
  Become(State::kRefused, logged_);
}

void Peer::Dial(Time now) {
  watching_ = true;
  hanging_up_ = false;
  report_due_ = now + kReportTimeout;
  client_->Watch([this](const MemberReport& report) { OnReport(report); },
                 [this](const absl::Status& status) { OnWatchEnded(status); });
}

void Peer::OnReport(const MemberReport& report) {
  if (hanging_up_) return;
  report_due_ = kNoDeadline;
  const absl::Status verdict = context_.directory.Judge(index_, report);
  hanging_up_ = !verdict.ok() || state_ == State::kServing;
  if (!verdict.ok()) return Become(State::kRefused, verdict);
  if (!report.serving) return Become(State::kAway, Unavailable("it is starting or stopping"));
  pause_ = {};
  Become(State::kServing, absl::OkStatus());
}

void Peer::OnWatchEnded(const absl::Status& status) {
  watching_ = false;
  broken_ = BreakageOf(status) != Breakage::kNone;
  report_due_ = kNoDeadline;
  pause_ = std::clamp(2 * pause_, kShortestPause, kLongestPause);
  next_dial_ = SteadyNow() + pause_;
  if (hanging_up_) return;
  // A watch that was let in is refused when its token is retired. The next has the new token.
  if (IsRefusal(status) && state_ != State::kServing) {
    return Become(State::kRefused, absl::FailedPreconditionError(status.message()));
  }
  Become(State::kAway, AsUnavailable(status));
}

void Peer::Become(State state, const absl::Status& reason) {
  Count(-1);
  state_ = state;
  reason_ = reason;
  Count(1);
  if (reason.code() != logged_.code() || (state == State::kRefused && reason != logged_)) {
    logged_ = reason;
    reason.ok() ? context_.log.Info(fmt::format("partition {} serves", index_))
                : context_.log.Warning(MessageOf(Named(reason)));
  }
  if (state != State::kServing) {
    context_.directory.Leave(index_, state == State::kRefused ? Named(reason) : absl::OkStatus());
  }
  while (state_ != State::kAway && !waiting_.empty()) {
    const Number number = waiting_.begin()->first;
    Place(number, Unhold(number));
  }
  HangUpIfQuiet();
}

void Peer::Count(int change) {
  if (state_ != State::kServing) context_.unreachable += change;
  if (state_ == State::kRefused) context_.refused += change;
}

// A member that is stopping takes this as the sign that it will get no more calls from here.
void Peer::HangUpIfQuiet() {
  if (watching_ && hanging_up_ && in_flight_ == 0) client_->EndWatch();
}

void Peer::Place(Number number, Errand errand) {
  if (state_ == State::kServing) return Send(number, std::move(errand));
  if (state_ == State::kAway) return Hold(number, std::move(errand));
  GiveUp(std::move(errand), reason_);
}

void Peer::Send(Number number, Errand errand) {
  if (IsAbandoned(errand)) return errand.done(absl::CancelledError("the caller has gone"));
  ++in_flight_;
  context_.operations += errand.operations;
  const auto sent = std::make_shared<Errand>(std::move(errand));
  sent->run({*client_, *client_}, sent->options, [this, number, sent](const absl::Status& status) {
    --in_flight_;
    OnAnswer(number, std::move(*sent), status);
    HangUpIfQuiet();
  });
}

void Peer::OnAnswer(Number number, Errand errand, const absl::Status& status) {
  const Breakage breakage = BreakageOf(status);
  if (breakage != Breakage::kNone && state_ == State::kServing) {
    hanging_up_ = true;
    Become(State::kAway, status);
  }
  if (breakage == Breakage::kUnreachable || (breakage == Breakage::kLost && errand.repeatable)) {
    return Place(number, std::move(errand));
  }
  if (breakage == Breakage::kLost || absl::IsDeadlineExceeded(status)) {
    return GiveUp(std::move(errand), status);
  }
  if (absl::IsCancelled(status) && !IsAbandoned(errand)) {  // One of the two daemons is stopping.
    return GiveUp(std::move(errand), AsUnavailable(status));
  }
  errand.done(Named(status));
}

void Peer::Hold(Number number, Errand errand) {
  const size_t limit = context_.options.max_waiting_bytes;
  if (context_.waiting_bytes >= limit) {
    return GiveUp(std::move(errand),
                  Unavailable("{}; and the requests that wait for members fill their eighth of "
                              "limits.request_memory",
                              MessageOf(reason_)));
  }
  context_.waiting_bytes += WeightOf(errand);
  ++context_.waiting;
  waiting_.emplace(number, std::move(errand));
}

Errand Peer::Unhold(Number number) {
  Errand errand = std::move(waiting_.extract(number).mapped());
  context_.waiting_bytes -= WeightOf(errand);
  --context_.waiting;
  return errand;
}

void Peer::GiveUp(Errand errand, const absl::Status& why) {
  ++context_.given_up;
  errand.done(Named(why));
}

absl::Status Peer::Named(const absl::Status& status) const {
  if (status.ok()) return status;
  return Annotate(
      status, fmt::format("partition {} at {}", index_, context_.options.members[index_].Text()));
}

}  // namespace weir
