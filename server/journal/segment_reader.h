#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/file_system.h"
#include "server/journal/segment_format.h"

namespace weir::journal {

struct Group {
  uint64_t end = 0;  // The offset after it.
  uint64_t synced_length = 0;
  std::string_view payload;  // Valid until the reader's next call.
};

// Finds the valid groups in one segment's file. Blocks. Not thread-safe.
// Its errors are those of reading the file: damage is an answer, not an error.
class SegmentReader {
 public:
  SegmentReader(std::unique_ptr<ReadableFile> file, SegmentId id);

  uint64_t size() const { return file_->Size(); }

  // Empty unless a whole group, with right checksums, starts at `offset`.
  absl::StatusOr<std::optional<Group>> GroupAt(uint64_t offset);

  // The first offset from `from` on where a valid group header starts; else size().
  absl::StatusOr<uint64_t> FindGroupHeader(uint64_t from);

  // The highest synced length in any valid group header from `from` on; else 0.
  absl::StatusOr<uint64_t> HighestSyncedLength(uint64_t from);

  // Fewer only at the end of the file. Valid until the next call.
  absl::StatusOr<std::string_view> BytesAt(uint64_t offset, size_t length);

 private:
  absl::StatusOr<std::optional<GroupHeader>> HeaderAt(uint64_t offset);

  std::unique_ptr<ReadableFile> file_;
  SegmentId id_;
  std::string buffer_;
  uint64_t buffer_offset_ = 0;
};

}  // namespace weir::journal
