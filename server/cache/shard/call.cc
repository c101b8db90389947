#include "server/cache/shard/call.h"

#include <algorithm>

#include "base/status.h"
#include "base/units.h"

namespace weir {

Call::Call(std::vector<Operation> operations, Spellings spellings, const CallOptions& options,
           Time started, size_t max_answer_bytes, Callback<Results> done)
    : operations_(std::move(operations)),
      spellings_(std::move(spellings)),
      started_(started),
      deadline_(options.deadline),
      writes_(std::ranges::any_of(operations_, &Operation::writes)),
      stream_(options.stream == 0 && writes_ && operations_.size() > 1 ? NewStream()
                                                                       : options.stream),
      max_answer_bytes_(max_answer_bytes),
      results_(operations_.size()),
      unfinished_(operations_.size()),
      done_(std::move(done)) {}

void Call::SetResult(size_t index, Result result) {
  const size_t bytes = result.item.value().size();
  if (bytes > 0 && (answer_bytes_ += bytes) > max_answer_bytes_) {
    answer_bytes_ -= bytes;
    result = {.status = absl::ResourceExhaustedError(fmt::format(
                  "the answer would pass limits.max_batch_bytes ({}); ask for this key again",
                  FormatBytes(max_answer_bytes_)))};
  }
  results_[index] = std::move(result);
}

void Call::Finish(size_t count) {
  if (unfinished_.fetch_sub(count, std::memory_order_acq_rel) == count) done_(std::move(results_));
}

}  // namespace weir
