#pragma once

#include <cstdio>
#include <memory>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "client/recording.h"

namespace weir::cli {

// Writes accesses as `time,op,key,size` rows. After each call the file is a whole trace.
class TraceWriter {
 public:
  // Replaces the file, which is compressed if its name ends in ".zst". "-" is standard output.
  static absl::StatusOr<TraceWriter> Create(const std::string& path);

  absl::Status Append(std::span<const RecordedAccess> accesses);

 private:
  using File = std::unique_ptr<std::FILE, int (*)(std::FILE*)>;

  TraceWriter(std::string path, File file) : path_(std::move(path)), file_(std::move(file)) {}
  absl::Status Write(std::string bytes);

  std::string path_;
  File file_;
};

}  // namespace weir::cli
