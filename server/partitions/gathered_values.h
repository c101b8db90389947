#pragma once

#include <atomic>
#include <cstddef>

#include "base/key_value.h"

namespace weir {

// Limits the values that members have sent for batches which still wait for other members. They are
// copies, which no other account covers. Thread-safe.
class GatheredValues {
 public:
  // One batch's values, until it is destroyed.
  class Share {
   public:
    explicit Share(GatheredValues& all) : all_(all) {}
    ~Share() { all_.used_ -= bytes_; }
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;

    // Gives `result`, or an error if there is no room for its value.
    Result Keep(Result result) {
      const size_t bytes = result.item.value().size();
      if (bytes > 0 && (all_.used_ += bytes) > all_.limit_) {
        all_.used_ -= bytes;
        return {.status =
                    absl::UnavailableError("the values of batches that wait for other members "
                                           "fill their quarter of limits.request_memory")};
      }
      bytes_ += bytes;
      return result;
    }

   private:
    GatheredValues& all_;
    std::atomic<size_t> bytes_ = 0;
  };

  explicit GatheredValues(size_t limit) : limit_(limit) {}

 private:
  const size_t limit_;
  std::atomic<size_t> used_ = 0;
};

}  // namespace weir
