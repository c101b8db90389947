#include "server/cache/shard/call.h"

#include <algorithm>

#include "base/check.h"
#include "base/status.h"
#include "base/units.h"
#include "server/journal/journal.h"

namespace weir {
namespace {

// Gathered values are charged in steps of this size, so that small answers share no counter.
constexpr size_t kGatherStep = size_t{16} << 10;
// With a larger answer in hand, the caller is not invited to go on before it has taken that.
constexpr size_t kMaxOvertakenBytes = size_t{128} << 10;

}  // namespace

Call::Call(std::vector<Operation> operations, Spellings spellings, const CallOptions& options,
           Time started, Terms terms, Callback<Results> done)
    : operations_(std::move(operations)),
      spellings_(std::move(spellings)),
      started_(started),
      deadline_(options.deadline),
      terms_(terms),
      ordered_(options.ordered),
      on_applied_(options.on_applied),
      reads_(std::ranges::any_of(operations_, &Operation::reads)),
      stream_(options.stream),
      results_(operations_.size()),
      groups_(operations_.size()),
      unfinished_(operations_.size()),
      done_(std::move(done)) {
  const bool writes = std::ranges::any_of(operations_, &Operation::writes);
  if (stream_ == 0 && writes && operations_.size() > 1) stream_ = NewStream();
}

void Call::SetResult(size_t index, Result&& result, uint64_t group) {
  const size_t bytes = result.item.value().size();
  if (ordered_) {
    ordered_bytes_.fetch_add(bytes, std::memory_order_relaxed);
  } else if (bytes > 0 && operations_.size() > 1) {
    if (absl::Status room = CountValue(bytes); !room.ok()) result = {.status = std::move(room)};
  }
  results_[index] = std::move(result);
  if (group != 0) groups_[index] = group;
}

absl::Status Call::CountValue(size_t bytes) {
  const size_t before = answer_bytes_.fetch_add(bytes, std::memory_order_relaxed);
  if (before + bytes > terms_.max_answer_bytes) {
    answer_bytes_ -= bytes;
    return absl::ResourceExhaustedError(
        fmt::format("the answer would pass limits.max_batch_bytes ({}); ask for this key again",
                    FormatBytes(terms_.max_answer_bytes)));
  }
  const size_t charge = ((before + bytes) / kGatherStep - before / kGatherStep) * kGatherStep;
  if (charge == 0 || terms_.gathered == nullptr) return absl::OkStatus();
  if ((terms_.gathered->bytes += charge) <= terms_.gathered->limit) {
    gathered_bytes_ += charge;
    return absl::OkStatus();
  }
  terms_.gathered->bytes -= charge;
  answer_bytes_ -= bytes;
  return absl::UnavailableError(
      "the values of unfinished batches fill their quarter of limits.request_memory");
}

void Call::ForgetValues() {
  answer_bytes_ = 0;
  if (gathered_bytes_ > 0) terms_.gathered->bytes -= gathered_bytes_.exchange(0);
}

void Call::Suspend(size_t tasks, Callback<> resume) {
  unfinished_ = tasks;
  resume_ = std::move(resume);
}

void Call::Finish(size_t count) {
  const size_t unfinished = unfinished_.fetch_sub(count, std::memory_order_acq_rel);
  WEIR_CHECK(count <= unfinished);
  if (count < unfinished) return;
  if (resume_) {
    unfinished_ = operations_.size();
    return std::exchange(resume_, nullptr)();
  }
  const uint64_t group = std::ranges::max(groups_);
  if (group == 0) return Answer();
  if (on_applied_ != nullptr && ordered_bytes_ + answer_bytes_ <= kMaxOvertakenBytes)
    (*on_applied_)(results_.size());
  terms_.journal->Await(group, [call = shared_from_this()](const journal::Failure& failure) {
    for (size_t i = 0; failure.through > 0 && i < call->groups_.size(); ++i) {
      const uint64_t needed = call->groups_[i];
      if (needed != 0 && needed <= failure.through) call->results_[i] = {.status = failure.status};
    }
    call->Answer();
  });
}

void Call::Answer() {
  if (gathered_bytes_ > 0) terms_.gathered->bytes -= gathered_bytes_;
  done_(std::move(results_));
}

}  // namespace weir
