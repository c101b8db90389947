#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

namespace weir {

struct BatchSize {
  void Add(int64_t item_bytes) {
    ++items;
    bytes += item_bytes;
  }

  bool Reaches(BatchSize limit) const { return items >= limit.items || bytes >= limit.bytes; }

  size_t items = 0;
  int64_t bytes = 0;
};

// How large a batch one store is sent. A store that is merely slow gets the largest. The limit
// falls only when a batch has to be split, and then doubles again with each full batch that is
// stored. If the larger size fails too, it waits longer before the next try. Not thread-safe.
class BatchLimit {
 public:
  explicit BatchLimit(size_t most_items) : most_items_(static_cast<double>(most_items)) {}

  // A batch ends with the item that reaches this.
  BatchSize get() const {
    return {.items = std::max<size_t>(1, static_cast<size_t>(most_items_ * share_)),
            .bytes = std::max<int64_t>(1, static_cast<int64_t>(kMostBytes * share_))};
  }

  void Succeeded(BatchSize batch) {
    if (!batch.Reaches(get())) return;
    if (grown_) pause_ = 0;
    grown_ = share_ < 1 && ++successes_ > pause_;
    if (grown_) share_ = std::min(1.0, 2 * share_);
  }

  void Split(BatchSize batch) {
    const double share = std::max(static_cast<double>(batch.items) / most_items_,
                                  static_cast<double>(batch.bytes) / kMostBytes);
    share_ = std::min(share_, share / 2);
    if (grown_) pause_ = std::min(4 * pause_ + 3, kLongestPause);
    grown_ = false;
    successes_ = 0;
  }

  // A single item has failed, so size was not the cause.
  void Reset() {
    share_ = 1;
    pause_ = 0;
  }

 private:
  static constexpr double kMostBytes = 4 << 20;
  static constexpr uint64_t kLongestPause = 63;

  const double most_items_;
  double share_ = 1;
  bool grown_ = false;      // No full batch has been stored since the limit last rose.
  uint64_t successes_ = 0;  // So many full batches have been stored since it last fell.
  uint64_t pause_ = 0;      // So many must be, before it rises.
};

}  // namespace weir
