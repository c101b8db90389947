#include "server/journal/salvage.h"

#include <algorithm>

#include "base/item.h"
#include "base/status.h"
#include "server/journal/record.h"

namespace weir::journal {
namespace {

// No segment is longer: it holds one value, or a few mebibytes of smaller ones.
constexpr uint64_t kMaxLength = 2 * uint64_t{kMaxValueBytes};

std::vector<Damage::Remnant> FindRemnants(std::string_view damaged_group) {
  std::vector<Damage::Remnant> remnants;
  damaged_group.remove_prefix(std::min(damaged_group.size(), GroupHeader::kBytes));
  ForEachRecord(damaged_group, [&remnants](const Record& record) {
    if (remnants.size() == Damage::kMaxRemnants) return;
    if (const auto* write = std::get_if<Write>(&record)) {
      remnants.push_back({write->value ? "put" : "delete", std::string(write->store),
                          std::string(write->key), write->sequence});
    } else if (const auto* mark = std::get_if<Mark>(&record)) {
      remnants.push_back(
          {"mark", std::string(mark->store), std::string(mark->key), mark->sequence});
    }
  });
  return remnants;
}

class Salvager {
 public:
  Salvager(SegmentReader* reader, const SegmentHeader& header) : reader_(reader), id_(header.id) {
    salvage_.last_sequence = header.last_sequence;
  }

  uint64_t offset() const { return SegmentHeader::kBytes + salvage_.body.size(); }
  Salvage Finish() && { return std::move(salvage_); }

  // Goes past the group at offset(), if it is whole and ends by `limit`.
  absl::StatusOr<bool> PassGroup(uint64_t limit) {
    if (reader_ == nullptr) return false;
    WEIR_ASSIGN_OR_RETURN(const std::optional<Group> group, reader_->GroupAt(offset()));
    if (!group || group->end > limit) return false;
    if (!ForEachRecord(group->payload, [](const Record& /*record*/) {})) {
      WEIR_RETURN_IF_ERROR(SkipDamage(group->end));  // With right checksums, it is no torn tail.
      return true;
    }
    ForEachRecord(group->payload, [this](const Record& record) { Note(SequenceOf(record)); });
    AppendGroup(group->synced_length, group->payload);
    return true;
  }

  // Pads from offset() to the next group header, or to `limit`.
  absl::Status SkipDamage(uint64_t limit) {
    const uint64_t start = offset();
    const uint64_t least = start + GroupHeader::kBytes;
    uint64_t end = std::max(limit, least);
    Damage damage{.what = "records", .offset = start, .sequence_before = salvage_.last_sequence};
    if (reader_ != nullptr) {
      WEIR_ASSIGN_OR_RETURN(const uint64_t next, reader_->FindGroupHeader(least));
      if (next < reader_->size()) end = std::min(end, next);
      WEIR_ASSIGN_OR_RETURN(const std::string_view bytes, reader_->BytesAt(start, end - start));
      damage.remnants = FindRemnants(bytes);
    }
    damage.length = end - start;
    salvage_.damage.push_back(std::move(damage));
    AppendGroup(0, std::string(end - least, '\0'));
    return absl::OkStatus();
  }

 private:
  void AppendGroup(uint64_t synced_length, std::string_view payload) {
    salvage_.body += EncodeGroupHeader(id_, offset(), synced_length, payload);
    salvage_.body += payload;
  }

  void Note(uint64_t sequence) {
    if (sequence <= salvage_.last_sequence) return;
    salvage_.last_sequence = sequence;
    if (salvage_.first_sequence == 0) salvage_.first_sequence = sequence;
    for (auto damage = salvage_.damage.rbegin();
         damage != salvage_.damage.rend() && damage->sequence_after == 0; ++damage) {
      damage->sequence_after = sequence;
    }
  }

  SegmentReader* const reader_;
  const SegmentId id_;
  Salvage salvage_;
};

}  // namespace

absl::StatusOr<Salvage> SalvageSegment(SegmentReader* reader, const SegmentHeader& header,
                                       std::optional<uint64_t> length) {
  uint64_t synced = length.value_or(header.initial_length);
  if (!length && reader != nullptr) {
    WEIR_ASSIGN_OR_RETURN(const uint64_t known, reader->HighestSyncedLength(SegmentHeader::kBytes));
    synced = std::max(synced, known);
  }
  if (synced > kMaxLength) {
    return FailedPrecondition("segment {} is said to be {} bytes long, which no segment is",
                              header.id.number, synced);
  }
  Salvager salvager(reader, header);
  while (true) {
    WEIR_ASSIGN_OR_RETURN(const bool passed, salvager.PassGroup(length.value_or(kMaxLength)));
    if (passed) continue;
    if (salvager.offset() >= synced) return std::move(salvager).Finish();
    WEIR_RETURN_IF_ERROR(salvager.SkipDamage(synced));
  }
}

}  // namespace weir::journal
