#include "cli/client/trace_writer.h"

#include <zstd.h>

#include <cerrno>

#include "base/status.h"

namespace weir::cli {
namespace {

// A zstd file may be any number of frames, one after another.
absl::StatusOr<std::string> ToFrame(std::string_view bytes) {
  std::string frame(ZSTD_compressBound(bytes.size()), '\0');
  const size_t size =
      ZSTD_compress(frame.data(), frame.size(), bytes.data(), bytes.size(), ZSTD_CLEVEL_DEFAULT);
  if (ZSTD_isError(size) != 0) return Internal("cannot compress: {}", ZSTD_getErrorName(size));
  frame.resize(size);
  return frame;
}

}  // namespace

absl::StatusOr<TraceWriter> TraceWriter::Create(const std::string& path) {
  File file =
      path == "-" ? File(stdout, std::fflush) : File(std::fopen(path.c_str(), "wbe"), std::fclose);
  if (!file) return absl::ErrnoToStatus(errno, "cannot create " + path);
  TraceWriter writer(path, std::move(file));
  WEIR_RETURN_IF_ERROR(writer.Write("time,op,key,size\n"));
  return writer;
}

absl::Status TraceWriter::Append(std::span<const RecordedAccess> accesses) {
  std::string rows;
  for (const RecordedAccess& access : accesses) {
    rows += fmt::format("{:.6f},{},{},{}\n", ToSeconds(access.time),
                        access.write ? "write" : "read", access.key_hash, access.size);
  }
  return Write(std::move(rows));
}

absl::Status TraceWriter::Write(std::string bytes) {
  if (path_.ends_with(".zst")) {
    WEIR_ASSIGN_OR_RETURN(bytes, ToFrame(bytes));
  }
  if (std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size() ||
      std::fflush(file_.get()) != 0) {
    return absl::ErrnoToStatus(errno, "cannot write to " + path_);
  }
  return absl::OkStatus();
}

}  // namespace weir::cli
