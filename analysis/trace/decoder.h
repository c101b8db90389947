#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "analysis/trace/input.h"
#include "analysis/trace/request.h"

namespace weir {

// Turns one format's bytes into requests.
class TraceDecoder {
 public:
  virtual ~TraceDecoder() = default;

  // Sets all of `request`; its time may count from any origin. False at the end of the input.
  virtual absl::StatusOr<bool> Next(Input& input, TraceRequest& request) = 0;
  // What has been skipped or assumed so far, a sentence each.
  virtual std::vector<std::string> Notes() const { return {}; }
};

// Each format has one. For a text format `sample` is a line near the top; the decoder is given the
// input from that line on. For a binary one it is the start of the input. Null if the sample is
// not of that format.
using Recognizer = std::unique_ptr<TraceDecoder> (*)(std::string_view sample);

std::unique_ptr<TraceDecoder> RecognizeCsv(std::string_view line);
std::unique_ptr<TraceDecoder> RecognizeCloudPhysics(std::string_view line);
std::unique_ptr<TraceDecoder> RecognizeMeta(std::string_view line);
std::unique_ptr<TraceDecoder> RecognizeMsr(std::string_view line);
std::unique_ptr<TraceDecoder> RecognizeTwitter(std::string_view line);
std::unique_ptr<TraceDecoder> RecognizeIbmCos(std::string_view line);
std::unique_ptr<TraceDecoder> RecognizeRedisMonitor(std::string_view line);
std::unique_ptr<TraceDecoder> RecognizeOracleGeneral(std::string_view head);

}  // namespace weir
