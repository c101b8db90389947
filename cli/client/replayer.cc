#include "cli/client/replayer.h"

#include <cstring>
#include <random>

#include "base/checksum.h"
#include "base/text.h"
#include "cli/common/progress.h"

namespace weir::cli {

// One call of Run().
struct Replayer::Pass {
  std::span<const ReplayPlan::Step> steps;
  int window;
  Progress progress;
  Callback<absl::Status> done;
  size_t sent = 0;
  int unanswered = 0;
  absl::Status status;
};

// Letters from a to p, so that any store can hold it.
std::string Replayer::Version::Value() const {
  std::string value(size, '\0');
  uint64_t state = Checksum({}, seed);
  for (size_t at = 0; at < size; at += sizeof(state), state += 0x9E3779B97F4A7C15) {
    const uint64_t letters = (state & 0x0F0F0F0F0F0F0F0F) + 0x6161616161616161;
    std::memcpy(&value[at], &letters, std::min(sizeof(letters), size - at));
  }
  return value;
}

Replayer::Replayer(Session& session, std::span<const std::string> keys)
    : session_(session),
      keys_(keys),
      next_seed_(uint64_t{std::random_device()()} << 32),
      latest_(keys.size()) {}

absl::Status Replayer::Run(std::span<const ReplayPlan::Step> steps, int in_flight,
                           std::string label) {
  Pass pass = {steps, in_flight, Progress(std::move(label))};
  return Await<absl::Status>([&](auto done) {
    pass.done = std::move(done);
    Continue(pass, 0);
  });
}

Replayer::WrongValues Replayer::wrong_values() {
  const MutexLock lock(mutex_);
  return wrong_;
}

// Each answer sends the next step from the client's thread, which saves waking this one.
void Replayer::Continue(Pass& pass, int answered) {
  {
    const MutexLock lock(mutex_);
    pass.unanswered -= answered;
    pass.progress.Update(pass.sent - pass.unanswered, pass.steps.size());
    while (pass.status.ok() && pass.sent < pass.steps.size() && pass.unanswered < pass.window) {
      Send(pass);
    }
    if (pass.unanswered > 0) return;
  }
  std::exchange(pass.done, nullptr)(pass.status);
}

void Replayer::Send(Pass& pass) {
  const size_t index = pass.sent++;
  const ReplayPlan::Step step = pass.steps[index];
  Version& version = latest_[step.key];
  Operation operation = {.store = session_.store(), .key = keys_[step.key]};
  std::unique_ptr<std::string> value;
  if (step.write != 0) {
    version = {next_seed_++, step.size};
    value = std::make_unique<std::string>(version.Value());
    operation.kind = Operation::Kind::kPut;
    operation.value = *value;
  }
  ++pass.unanswered;
  session_.client().Execute(
      {operation}, {session_.deadline(), stream_},
      [this, &pass, index, version, value = std::move(value)](const Results& results) {
        Check(pass, index, version, results);
        Continue(pass, 1);
      });
}

void Replayer::Check(Pass& pass, size_t index, Version expected, const Results& results) {
  const MutexLock lock(mutex_);
  const ReplayPlan::Step step = pass.steps[index];
  const absl::Status status = results.ok() ? results->front().status : results.status();
  pass.status.Update(status);
  if (!status.ok() || step.write != 0) return;
  const Item& item = results->front().item;
  if (item.found() && item.value() == expected.Value()) return;
  if (wrong_.count++ > 0) return;
  wrong_.first =
      fmt::format("request {} read {} as {}, not {}", index + 1, Quote(keys_[step.key]),
                  item.found() ? Quote(item.value(), 24) : "missing", Quote(expected.Value(), 24));
}

}  // namespace weir::cli
