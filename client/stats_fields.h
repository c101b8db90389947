#pragma once

#include <string>
#include <variant>
#include <vector>

#include "base/stats.h"
#include "client/totals.h"

// The table of Stats, which drives the RPC's answer and its decoding, sums over partitions, the
// metrics and `weir stats`. A new counter needs a member in base/stats.h, a row in stats_fields.cc,
// a field in cache.proto and a row in docs/metrics.md.

namespace weir {

struct StatsField {
  // How the members' values become one. Of flags, kMax means any and kMin means all. kFirst and
  // kFirstTrouble keep the first text that is not empty, and the latter names its partition.
  enum class Combine : uint8_t { kSum, kMax, kMin, kMean, kFirst, kFirstTrouble };

  // A metric is a counter if its name ends in "_total", and otherwise a gauge. Only its first row
  // gives the help. A text is reported as 1 while it is empty, and otherwise as 0.
  struct Series {
    std::string_view metric;
    std::string_view help;
    std::pair<std::string_view, std::string_view> label;
  };

  // This is the name in cache.proto and in JSON. In "a.b", b is a field or a map key within a.
  std::string name;
  std::variant<uint64_t*, double*, bool*, Duration*, std::string*> value;
  Combine combine = Combine::kSum;
  Series series;
  // With a caption, `weir stats` gives a count above zero its own line, such as "Refused  2
  // writes".
  std::string_view caption;
  std::string_view unit;
};

// The rows point into the argument. Every record of one type gives the same rows in the same order.
std::vector<StatsField> FieldsOf(Stats& stats);
std::vector<StatsField> FieldsOf(StoreStats& store);
std::vector<StatsField> FieldsOf(MemberStats& member);
std::vector<StatsField> FieldsOf(Totals& totals);

}  // namespace weir
