#include "server/journal/segment_reader.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/status.h"

namespace weir::journal {
namespace {

constexpr size_t kReadAhead = size_t{1} << 20;
constexpr size_t kSearchWindow = 4096;

}  // namespace

SegmentReader::SegmentReader(std::unique_ptr<ReadableFile> file, SegmentId id)
    : file_(std::move(file)), id_(id) {}

absl::StatusOr<std::string_view> SegmentReader::BytesAt(uint64_t offset, size_t length) {
  if (offset >= size()) return std::string_view();
  length = std::min<uint64_t>(length, size() - offset);
  if (offset < buffer_offset_ || offset + length > buffer_offset_ + buffer_.size()) {
    std::string().swap(buffer_);  // A large group would otherwise be in memory beside the next.
    WEIR_ASSIGN_OR_RETURN(buffer_, file_->Read(offset, std::max(length, kReadAhead)));
    buffer_offset_ = offset;
  }
  return std::string_view(buffer_).substr(offset - buffer_offset_, length);
}

absl::StatusOr<std::optional<GroupHeader>> SegmentReader::HeaderAt(uint64_t offset) {
  WEIR_ASSIGN_OR_RETURN(const std::string_view bytes, BytesAt(offset, GroupHeader::kBytes));
  return DecodeGroupHeader(id_, offset, bytes);
}

absl::StatusOr<std::optional<Group>> SegmentReader::GroupAt(uint64_t offset) {
  WEIR_ASSIGN_OR_RETURN(const std::optional<GroupHeader> header, HeaderAt(offset));
  if (!header) return std::nullopt;
  const uint64_t start = offset + GroupHeader::kBytes;
  WEIR_ASSIGN_OR_RETURN(const std::string_view payload, BytesAt(start, header->payload_size));
  if (payload.size() != header->payload_size || Checksum(payload) != header->payload_checksum) {
    return std::nullopt;
  }
  return Group{
      .end = start + payload.size(), .synced_length = header->synced_length, .payload = payload};
}

absl::StatusOr<uint64_t> SegmentReader::FindGroupHeader(uint64_t from) {
  const std::string marker = GroupMarker(id_.journal);
  while (from < size()) {
    WEIR_ASSIGN_OR_RETURN(const std::string_view window,
                          BytesAt(from, kSearchWindow + marker.size() - 1));
    const size_t found = window.find(marker);
    if (found == std::string_view::npos) {
      from += kSearchWindow;
      continue;
    }
    WEIR_ASSIGN_OR_RETURN(const std::optional<GroupHeader> header, HeaderAt(from + found));
    if (header) return from + found;
    from += found + 1;
  }
  return size();
}

absl::StatusOr<uint64_t> SegmentReader::HighestSyncedLength(uint64_t from) {
  uint64_t highest = 0;
  while (true) {
    WEIR_ASSIGN_OR_RETURN(const uint64_t offset, FindGroupHeader(from));
    WEIR_ASSIGN_OR_RETURN(const std::optional<GroupHeader> header, HeaderAt(offset));
    if (!header) return highest;
    highest = std::max(highest, header->synced_length);
    from = offset + GroupHeader::kBytes;
  }
}

}  // namespace weir::journal
