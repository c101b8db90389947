#pragma once

#include <string>

#include "base/mutex.h"
#include "base/time.h"

namespace weir::cli {

// Draws a bar on standard error, if that is a terminal, until it is destroyed. Thread-safe.
class Progress {
 public:
  explicit Progress(std::string label);
  ~Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;

  // A `total` of 0 means unknown, and shows the count alone. Redraws at most ten times a second.
  void Update(uint64_t done, uint64_t total);

 private:
  const std::string label_;
  const bool visible_;
  Mutex mutex_;
  Time next_draw_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir::cli
