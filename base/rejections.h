#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/key_value.h"

namespace weir {

// An acknowledged write that its store refused for good. It stays its key's value.
struct Rejection {
  std::string store;
  std::string key;
  bool deletion = false;
  uint64_t value_size = 0;
  std::string reason;  // In the store's words.
};

struct RejectionList {
  static constexpr size_t kMaxRecords = 1000;

  std::vector<Rejection> records;  // By store and key; at most kMaxRecords.
  uint64_t total = 0;
};

// What an operator can do with rejected records. Threads and callbacks are as for KeyValue.
// Selected keys that are not rejected are passed over.
class Rejections {
 public:
  virtual ~Rejections() = default;

  virtual void ListRejected(KeySelection selection, const CallOptions& options,
                            Callback<absl::StatusOr<RejectionList>> done) = 0;

  // Offers the records to the store again. Gives their number if all are now stored, and
  // FAILED_PRECONDITION if any was refused again.
  virtual void RetryRejected(KeySelection selection, const CallOptions& options,
                             Callback<absl::StatusOr<uint64_t>> done) = 0;

  // Forgets the records, so that their keys read as the store has them. Gives their number.
  virtual void DropRejected(KeySelection selection, const CallOptions& options,
                            Callback<absl::StatusOr<uint64_t>> done) = 0;
};

}  // namespace weir
