#include "server/journal/recovery.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "base/keyed_hash.h"
#include "base/status.h"

namespace weir::journal {
namespace {

// A slot of the index, at its emptiest and while it grows.
constexpr uint64_t kIndexBytesPerKey = 160;
constexpr size_t kMinIndexKeys = 8;
constexpr size_t kPrefetchedKeys = 32;
// Next() gives whole groups, until it has this many writes, or this many bytes of them.
constexpr size_t kBatchWrites = 4096;
constexpr size_t kBatchBytes = size_t{1} << 20;

}  // namespace

// The latest record of each key whose fingerprint lies in a range. When there are too many keys it
// gives up the upper half of the range, which is left to a later pass.
class Recovery::Index {
 public:
  // Of two records with one sequence number, the later kind here says what became of the write.
  enum class Kind : uint8_t { kWrite, kRejection, kMark };

  struct Latest {
    uint64_t sequence;
    StoreSummary* store;
    uint64_t position : 56;  // Of a write, among the records in the segments.
    Kind kind : 8;
  };

  // Each store's keys have a hash of their own, which all passes share.
  using Hashes = std::map<const StoreSummary*, KeyedHash>;

  Index(Hashes& hashes, uint64_t first, uint64_t memory)
      : hashes_(hashes),
        first_(first),
        max_keys_(std::max<size_t>(kMinIndexKeys, memory / kIndexBytesPerKey)) {}

  uint64_t last() const { return last_; }
  const absl::flat_hash_map<absl::uint128, Latest>& keys() const { return keys_; }

  // Takes effect by the next Settle(). Probing for several keys at once hides the table's cache
  // misses.
  void Add(std::string_view key, Latest record) {
    const absl::uint128 fingerprint = hashes_[record.store](key);
    keys_.prefetch(fingerprint);
    added_.emplace_back(fingerprint, record);
    if (added_.size() == kPrefetchedKeys) Settle();
  }

  void Settle() {
    for (const auto& [fingerprint, record] : added_) {
      if (Covers(fingerprint)) Insert(fingerprint, record);
    }
    added_.clear();
  }

 private:
  void Insert(absl::uint128 fingerprint, const Latest& record) {
    Latest& latest = keys_.try_emplace(fingerprint, record).first->second;
    if (Rank(record) >= Rank(latest)) latest = record;
    if (keys_.size() <= max_keys_) return;
    last_ = first_ + (last_ - first_) / 2;
    absl::erase_if(keys_, [this](const auto& entry) { return !Covers(entry.first); });
  }

  static std::pair<uint64_t, Kind> Rank(const Latest& record) {
    return {record.sequence, Kind{record.kind}};
  }
  bool Covers(absl::uint128 fingerprint) const {
    return absl::Uint128High64(fingerprint) >= first_ && absl::Uint128High64(fingerprint) <= last_;
  }

  Hashes& hashes_;
  const uint64_t first_;
  uint64_t last_ = UINT64_MAX;
  const size_t max_keys_;
  absl::flat_hash_map<absl::uint128, Latest> keys_;
  std::vector<std::pair<absl::uint128, Latest>> added_;
};

Recovery::Recovery(FileSystem& files, std::string data_dir, Layout layout,
                   RejectedFiles rejected_files)
    : files_(files),
      data_dir_(std::move(data_dir)),
      layout_(std::move(layout)),
      rejected_files_(std::move(rejected_files)),
      last_sequence_(layout_.last_sequence),
      cursor_(files_, data_dir_, layout_) {}

absl::StatusOr<std::unique_ptr<Recovery>> Recovery::Scan(FileSystem& files, std::string data_dir,
                                                         const Options& options) {
  WEIR_ASSIGN_OR_RETURN(Layout layout, ReadLayout(files, data_dir));
  WEIR_ASSIGN_OR_RETURN(RejectedFiles rejected, RejectedFiles::List(files, data_dir));
  std::unique_ptr<Recovery> recovery(
      new Recovery(files, std::move(data_dir), std::move(layout), std::move(rejected)));
  WEIR_RETURN_IF_ERROR(recovery->FindLiveRecords(options));

  std::vector<uint64_t>& live = recovery->live_rejections_;
  std::sort(live.begin(), live.end());
  const std::vector<uint64_t> all = recovery->rejected_files_.Sequences();
  std::set_difference(all.begin(), all.end(), live.begin(), live.end(),
                      std::back_inserter(recovery->obsolete_rejections_));
  return recovery;
}

absl::Status Recovery::FindLiveRecords(const Options& options) {
  Index::Hashes hashes;
  uint64_t first = 0;
  do {
    Index index(hashes, first, options.memory);
    WEIR_RETURN_IF_ERROR(IndexSegments(index, options.answers));
    WEIR_RETURN_IF_ERROR(IndexRejectedFiles(index));
    index.Settle();
    for (const auto& [fingerprint, latest] : index.keys()) {
      StoreSummary& store = *latest.store;
      const uint64_t discarded = store.binding ? store.binding->discarded_through : 0;
      if (latest.kind == Index::Kind::kMark || latest.sequence <= discarded) continue;
      ++store.writes;
      if (latest.kind == Index::Kind::kWrite) {
        live_[latest.position] = true;
      } else {
        ++store.rejected;
        live_rejections_.push_back(latest.sequence);
      }
    }
    first = index.last() + 1;
  } while (first != 0);
  return absl::OkStatus();
}

absl::Status Recovery::IndexSegments(Index& index, size_t answers) {
  GroupCursor cursor(files_, data_dir_, layout_);
  uint64_t position = 0;
  const auto visit = [&](const Record& record) {
    if (position == live_.size()) {  // The first pass.
      live_.push_back(false);
      Note(record, cursor.segment(), answers);
    }
    if (const auto* write = std::get_if<Write>(&record)) {
      index.Add(write->key,
                {write->sequence, &StoreNamed(write->store).second, position, Index::Kind::kWrite});
    } else if (const auto* mark = std::get_if<Mark>(&record)) {
      index.Add(mark->key,
                {mark->sequence, &StoreNamed(mark->store).second, 0, Index::Kind::kMark});
    }
    ++position;
  };
  while (true) {
    WEIR_ASSIGN_OR_RETURN(const std::optional<std::string_view> payload, cursor.Next());
    if (!payload) return absl::OkStatus();
    if (!ForEachRecord(*payload, visit)) return cursor.DamagedHere("holds a malformed record");
  }
}

absl::Status Recovery::IndexRejectedFiles(Index& index) {
  for (const uint64_t sequence : rejected_files_.Sequences()) {
    WEIR_RETURN_IF_ERROR(rejected_files_.Read(sequence, [&](const Write& write,
                                                            std::string_view /*reason*/) {
      index.Add(write.key, {sequence, &StoreNamed(write.store).second, 0, Index::Kind::kRejection});
    }));
    last_sequence_ = std::max(last_sequence_, sequence);
  }
  return absl::OkStatus();
}

void Recovery::Note(const Record& record, uint64_t segment, size_t answers) {
  last_sequence_ = std::max(last_sequence_, SequenceOf(record));
  if (const auto* mark = std::get_if<Mark>(&record); mark != nullptr && mark->stored) {
    uint64_t& highest = StoreNamed(mark->store).second.highest_stored;
    highest = std::max(highest, mark->sequence);
  } else if (const auto* answer = std::get_if<Answer>(&record)) {
    answers_[answer->sequence] = {.answer = *answer, .segment = segment};
    if (answers_.size() > answers) answers_.erase(answers_.begin());
  } else if (const auto* binding = std::get_if<Binding>(&record)) {
    auto& [name, summary] = StoreNamed(binding->store);
    summary.binding = *binding;
    summary.binding->store = name;
  }
}

std::pair<const std::string, StoreSummary>& Recovery::StoreNamed(std::string_view name) {
  const auto found = stores_.find(name);
  return found != stores_.end() ? *found : *stores_.try_emplace(std::string(name)).first;
}

RecoveredWrite Recovery::Recover(const Write& write) {
  return {.store = StoreNamed(write.store).first,
          .item = Item(write.key, write.value),
          .sequence = write.sequence,
          .dirty_since = write.dirty_since};
}

absl::StatusOr<std::vector<RecoveredWrite>> Recovery::Next() {
  std::vector<RecoveredWrite> writes;
  size_t bytes = 0;
  const auto visit = [&](const Record& record) {
    const auto* write = std::get_if<Write>(&record);
    const uint64_t position = next_record_++;
    if (write == nullptr || position >= live_.size() || !live_[position]) return;
    writes.push_back(Recover(*write));
    writes.back().segment = cursor_.segment();
    bytes += EncodedBytes(record);
  };
  while (writes.size() < kBatchWrites && bytes < kBatchBytes) {
    WEIR_ASSIGN_OR_RETURN(const std::optional<std::string_view> payload, cursor_.Next());
    if (!payload) break;
    ForEachRecord(*payload, visit);
  }
  if (!writes.empty() || live_rejections_.empty()) return writes;

  WEIR_RETURN_IF_ERROR(
      rejected_files_.Read(live_rejections_.back(), [&](const Write& write, std::string_view why) {
        writes.push_back(Recover(write));
        writes.back().rejection = why;
      }));
  live_rejections_.pop_back();
  return writes;
}

}  // namespace weir::journal
