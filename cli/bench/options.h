#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "base/time.h"

namespace weir::bench {

// The flags that describe a load, as they were typed.
struct Arguments {
  std::string prefix = "weir-bench:";
  std::string keys = "100000";
  std::string value_size = "100";
  std::string zipf = "0";
  std::string reads = "90%";
  std::string misses = "0%";
  std::string batch = "1";
  std::string connections = "1";
  std::string in_flight = "32";
  std::string rate;
  std::string duration;
  std::string requests;
  std::string prepare = "write";
};

struct Flag {
  const char* name;
  std::string Arguments::*value;
  const char* help;
};
std::span<const Flag> Flags();

struct Options {
  // What is done with every key before the measurement.
  enum class Prepare : uint8_t { kWrite, kRead, kNone };

  std::string prefix;
  uint64_t keys = 0;
  size_t value_size = 0;
  double zipf = 0;    // This is the exponent; 0 is uniform.
  double reads = 0;   // This share of the operations read.
  double misses = 0;  // This share of the requests read only keys which nobody has written.
  size_t batch = 1;   // A request has so many operations.
  size_t connections = 1;
  size_t in_flight = 1;  // This counts requests, over all connections.
  uint64_t rate = 0;     // So many requests go each second. With 0, each answer sends the next.
  // The load ends at the first of these two.
  Duration duration = kNever;
  uint64_t requests = UINT64_MAX;
  Prepare prepare = Prepare::kWrite;
};

// An error names the flag.
absl::StatusOr<Options> ParseOptions(const Arguments& arguments);

}  // namespace weir::bench
