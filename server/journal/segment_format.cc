#include "server/journal/segment_format.h"

#include <charconv>

#include "base/checksum.h"
#include "base/coding.h"
#include "base/status.h"

namespace weir::journal {
namespace {

constexpr std::string_view kMagic = "WEIRJRNL";

uint64_t SeedAt(SegmentId id, uint64_t offset) {
  std::string place;
  PutNumber<uint64_t>(place, offset);
  return Checksum(place, id.number);
}

// Whether the last 8 of the first `size` bytes are the checksum of those before them.
bool EndsInChecksum(std::string_view bytes, size_t size, uint64_t seed) {
  Decoder in(bytes);
  const std::string_view body = in.Take(size - sizeof(uint64_t));
  return in.TakeNumber<uint64_t>() == Checksum(body, seed) && in.ok();
}

}  // namespace

absl::Status CheckFormatVersion(uint32_t version) {
  if (version >= 1 && version <= kFormatVersion) return absl::OkStatus();
  return FailedPrecondition(
      "it is in format {}, and this release of Weir reads only those up to {}", version,
      kFormatVersion);
}

std::string SegmentName(uint64_t number) { return fmt::format("{:012}.log", number); }

std::optional<uint64_t> ParseSegmentName(std::string_view name) {
  int64_t number = 0;
  std::from_chars(name.begin(), name.end(), number);
  if (number <= 0 || name != SegmentName(number)) return {};
  return number;
}

std::string EncodeSegmentHeader(const SegmentHeader& header) {
  std::string out(kMagic);
  PutNumber<uint32_t>(out, kFormatVersion);
  PutNumber<uint64_t>(out, header.id.journal);
  PutNumber<uint64_t>(out, header.id.number);
  PutNumber<uint64_t>(out, header.last_sequence);
  PutNumber<uint64_t>(out, header.previous_length);
  PutNumber<uint64_t>(out, header.initial_length);
  PutNumber<uint64_t>(out, Checksum(out));
  return out;
}

absl::StatusOr<SegmentHeader> DecodeSegmentHeader(std::string_view bytes) {
  Decoder in(bytes);
  if (in.Take(kMagic.size()) != kMagic || !EndsInChecksum(bytes, SegmentHeader::kBytes, 0)) {
    return DataLoss("its header is damaged");
  }
  WEIR_RETURN_IF_ERROR(CheckFormatVersion(in.TakeNumber<uint32_t>()));
  return SegmentHeader{
      .id = {.journal = in.TakeNumber<uint64_t>(), .number = in.TakeNumber<uint64_t>()},
      .last_sequence = in.TakeNumber<uint64_t>(),
      .previous_length = in.TakeNumber<uint64_t>(),
      .initial_length = in.TakeNumber<uint64_t>()};
}

std::string GroupMarker(uint64_t journal) {
  std::string marker;
  PutNumber<uint64_t>(marker, journal);
  return marker;
}

std::string EncodeGroupHeader(SegmentId id, uint64_t offset, uint64_t synced_length,
                              std::string_view payload) {
  std::string out = GroupMarker(id.journal);
  PutNumber<uint32_t>(out, payload.size());
  PutNumber<uint64_t>(out, synced_length);
  PutNumber<uint64_t>(out, Checksum(payload));
  PutNumber<uint64_t>(out, Checksum(out, SeedAt(id, offset)));
  return out;
}

std::optional<GroupHeader> DecodeGroupHeader(SegmentId id, uint64_t offset,
                                             std::string_view bytes) {
  Decoder in(bytes);
  if (in.TakeNumber<uint64_t>() != id.journal ||
      !EndsInChecksum(bytes, GroupHeader::kBytes, SeedAt(id, offset))) {
    return {};
  }
  const GroupHeader header{.payload_size = in.TakeNumber<uint32_t>(),
                           .synced_length = in.TakeNumber<uint64_t>(),
                           .payload_checksum = in.TakeNumber<uint64_t>()};
  if (header.synced_length > offset) return {};
  return header;
}

}  // namespace weir::journal
