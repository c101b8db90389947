#include "server/cache/backend/retry_queue.h"

#include <algorithm>
#include <utility>

namespace weir {
namespace {

constexpr Duration kShortestRetryDelay = std::chrono::milliseconds(20);
constexpr Duration kLongestRetryDelay = std::chrono::minutes(1);

bool HasUnknownCause(const Retry& retry) {
  return retry.failed_calls > 0 && retry.records.size() > 1;
}

bool IsDue(const Retry& retry, Time now, Duration longest_delay) {
  const Duration delay =
      std::clamp((retry.failed - retry.first_sent) / 2, kShortestRetryDelay, kLongestRetryDelay);
  return HasUnknownCause(retry) || now >= retry.failed + std::min(delay, longest_delay);
}

// Moves records from the end of `from` until `size` reaches `limit`.
void Fill(Retry& to, BatchSize& size, BatchSize limit, Retry& from) {
  for (; !from.records.empty() && !size.Reaches(limit); from.records.pop_back()) {
    size.Add(to.records.emplace_back(from.records.back()).bytes);
  }
}

}  // namespace

// The halves go first, so that a size which the store can take is found in few calls.
bool RetryQueue::Add(Retry retry) {
  if (!HasUnknownCause(retry)) {
    retries_.push_back(std::move(retry));
    return false;
  }
  const bool split = retry.failed_calls > 1;
  if (split) {
    const auto middle = retry.records.begin() + std::ssize(retry.records) / 2;
    retries_.push_front({{middle, retry.records.end()}, retry.first_sent, retry.failed, 1});
    retry.records.erase(middle, retry.records.end());
  }
  retries_.push_front(std::move(retry));
  return split;
}

// Records that the store has named may share a batch, since it will name them again.
std::optional<Retry> RetryQueue::Take(Time now, Duration longest_delay, BatchSize limit) {
  std::optional<Retry> taken;
  BatchSize size;
  for (auto next = retries_.begin(); next != retries_.end() && !size.Reaches(limit);) {
    if (!IsDue(*next, now, longest_delay) || (taken && next->failed_calls > 0)) {
      ++next;
      continue;
    }
    if (!taken) taken = {.first_sent = next->first_sent, .failed_calls = next->failed_calls};
    taken->first_sent = std::max(taken->first_sent, next->first_sent);
    Fill(*taken, size, limit, *next);
    if (next->records.empty()) next = retries_.erase(next);
    if (taken->failed_calls > 0) break;
  }
  return taken;
}

}  // namespace weir
