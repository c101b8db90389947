#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "base/stats.h"
#include "policies/eviction_policy.h"
#include "server/cache/backend/batch_limit.h"

namespace weir {

// Dirty entries whose writeback has failed, and that are to be sent again together.
struct Retry {
  struct FailedWrite {
    uint32_t shard = 0;
    Handle entry = 0;
    uint32_t bytes = 0;
    WritebackReason reason = WritebackReason::kEviction;
  };

  std::vector<FailedWrite> records;
  Time first_sent;
  Time failed;
  // So many calls in a row have failed as a whole, which says nothing of any one record. It is 0
  // if the store has named these records as the ones that failed.
  int failed_calls = 0;
};

// Keeps one store's failed records apart from the others, so that they hold none of them up.
//
// A batch that fails as a whole is sent once more, and then split in halves until the records that
// cause it stand alone. A record that is known to fail waits half as long as it has been failing,
// up to a minute. Not thread-safe.
class RetryQueue {
 public:
  bool empty() const { return retries_.empty(); }

  // Gives whether the records were split.
  bool Add(Retry retry);

  // The next batch that is due, cut to `limit`. No record waits for longer than `longest_delay`.
  std::optional<Retry> Take(Time now, Duration longest_delay, BatchSize limit);

 private:
  std::deque<Retry> retries_;
};

}  // namespace weir
