#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <string>
#include <utility>

#include "base/log.h"
#include "base/time.h"

namespace weir::cli {

// Holds the lines that wait to be written, in a bounded amount of memory. Not thread-safe.
//
// A message is queued kMaxCopies times, and after that only counted, until a whole period passes
// without a copy to count. The counts are queued when a period ends, and before any other line, so
// that the log keeps the order of events.
class LogQueue {
 public:
  struct Line {
    WallTime time;
    Log::Level level;
    std::string message;
  };

  // This limits the lines that wait, and again the messages that are remembered.
  static constexpr size_t kMaxBytes = size_t{1} << 20;
  static constexpr int kMaxCopies = 3;

  // Drops the oldest lines if there is no room.
  void Add(Line line);
  void EndPeriod();

  bool empty() const { return lines_.empty(); }
  // Gives the oldest line. There must be one.
  Line Take();
  // Says how many lines were dropped since the last call.
  uint64_t TakeDropped() { return std::exchange(dropped_, 0); }

 private:
  using Message = std::pair<Log::Level, std::string>;
  struct Copies {
    int queued = 0;
    uint64_t counted = 0;  // So many have come since the count was last queued.
    WallTime latest;       // The last of those came then.
    bool recent = false;   // One was counted in this period.
  };

  // Says whether the line is a copy to be counted, and not queued.
  bool CountIfRepeated(const Line& line);
  void QueueCounts();
  void Queue(Line line);

  std::deque<Line> lines_;
  size_t line_bytes_ = 0;
  uint64_t dropped_ = 0;

  std::map<Message, Copies> seen_;
  size_t seen_bytes_ = 0;
  bool any_counted_ = false;
};

}  // namespace weir::cli
