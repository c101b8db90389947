#include <algorithm>
#include <array>
#include <bit>

#include "policies/chunked_vector.h"
#include "policies/history.h"
#include "policies/registry.h"
#include "policies/reuse_model.h"

namespace weir {
namespace {

constexpr size_t kHistoryPerEntry = 4;
constexpr size_t kSampleSize = 64;
// Time counts accesses, and wraps. Ages are held below this, so that they never do.
constexpr uint32_t kMaxAge = uint32_t{1} << 31;
// Models take turns, so that no access pays for more than one.
constexpr uint32_t kAccessesPerRefit = 8;
// Evidence lasts for about this many accesses per known key, within these limits.
constexpr size_t kMemoryPerKey = 8;
constexpr size_t kLeastMemory = size_t{1} << 14;
constexpr size_t kMostMemory = size_t{1} << 28;

struct Kind {
  static constexpr size_t kCount = 256;
  static constexpr uint8_t kMaxCount = 3;

  uint8_t reads : 2;
  uint8_t writes : 2;
  uint8_t last_was_write : 1;
  uint8_t dirty : 1;
  uint8_t scale : 2;  // Size, in steps of four that repeat. Values of one sort are near in size.
};

Kind KindOf(const KeyNote& note) { return std::bit_cast<Kind>(note.kind); }

Kind AfterAccess(Kind kind, bool write, uint64_t size) {
  if (write && kind.writes < Kind::kMaxCount) ++kind.writes;
  if (!write && kind.reads < Kind::kMaxCount) ++kind.reads;
  kind.last_was_write = write;
  kind.dirty |= write;
  kind.scale = std::bit_width(size) / 2 % 4;
  return kind;
}

Kind AsClean(Kind kind) {
  kind.dirty = false;
  return kind;
}

// The most that evicting an entry can cost. Models learn shares of it, so that one model serves
// entries of any cost.
double StakeOf(Kind kind, const EntryFacts& facts) {
  return facts.read_cost + (kind.dirty ? facts.write_cost : 0);
}

class Learned final : public EvictionPolicy {
 public:
  explicit Learned(uint64_t seed) : random_(seed), history_(Scramble(seed)) {}

  void Insert(Handle handle, const EntryFacts& facts, bool dirty) override {
    const uint32_t key = ShortKey(facts.key_hash);
    const std::optional<KeyNote> past = history_.Take(key);
    if (past) NoteReuse(*past, facts, dirty);
    positions_.Reach(handle) = static_cast<uint32_t>(entries_.size());
    entries_.push_back({.note = {.key = key}, .handle = handle});
    Renew(entries_.back(), past ? AsClean(KindOf(*past)) : Kind{}, facts, dirty);
  }

  void Read(Handle handle, const EntryFacts& facts) override { Hit(handle, facts, false); }
  void Write(Handle handle, const EntryFacts& facts) override { Hit(handle, facts, true); }

  void Cleaned(Handle handle, const EntryFacts& facts) override {
    Features& entry = entries_[positions_[handle]];
    entry.SetKind(AsClean(KindOf(entry.note)), facts);
  }

  void Remove(Handle handle) override {
    const uint32_t position = positions_[handle];
    entries_[position] = entries_.back();
    positions_[entries_[position].handle] = position;
    entries_.pop_back();
    history_.Limit(kHistoryPerEntry * entries_.size());
  }

  void Move(Handle from, Handle to, const EntryFacts& /*facts*/, bool /*dirty*/) override {
    positions_[to] = positions_[from];
    entries_[positions_[to]].handle = to;
  }

  void Truncate(Handle handles) override {
    positions_.Truncate(handles);
    if (entries_.capacity() / 2 > handles) entries_.shrink_to_fit();
  }

  std::optional<Handle> NextVictim() override {
    return entries_.empty() ? std::nullopt : std::optional(WorstOfSample().handle);
  }

  std::optional<Handle> Evict() override {
    if (entries_.empty()) return std::nullopt;
    const Features victim = WorstOfSample();
    Remove(victim.handle);
    history_.Add(victim.note);
    return victim.handle;
  }

  size_t BytesPerHandle() const override { return sizeof(Features) + sizeof(uint32_t); }
  size_t HistoryBytes() const override { return history_.bytes(); }
  size_t MaxHistoryBytesPerEntry() const override { return History::BytesFor(kHistoryPerEntry); }

  absl::Status Audit(size_t entries) const override {
    if (entries_.size() != entries) return absl::InternalError("the entry count is wrong");
    for (size_t position = 0; position < entries; ++position) {
      const Features& entry = entries_[position];
      if (entry.handle >= positions_.size() || positions_[entry.handle] != position) {
        return absl::InternalError("an entry is not where its handle says");
      }
      if (!(WorthOf(entry) >= 0)) return absl::InternalError("an entry's worth is out of range");
    }
    return history_.Audit(kHistoryPerEntry * entries);
  }

 private:
  struct Features {
    KeyNote note;  // Its time is that of the last access.
    float stake_per_byte = 0;
    Handle handle = 0;

    void SetKind(Kind kind, const EntryFacts& facts) {
      note.kind = std::bit_cast<uint8_t>(kind);
      stake_per_byte = static_cast<float>(StakeOf(kind, facts) / static_cast<double>(facts.size));
    }
  };

  uint32_t AgeOf(const KeyNote& note) const { return now_ - note.time; }
  float WorthOf(const Features& entry) const {
    return models_[entry.note.kind].Worth(AgeOf(entry.note)) * entry.stake_per_byte;
  }

  const Features& WorstOfSample() {
    const bool take_all = entries_.size() <= kSampleSize;
    const Features* worst = &entries_.back();  // Often the newest, which may be part of a scan.
    float least = WorthOf(*worst);
    for (size_t i = 0; i < std::min(kSampleSize, entries_.size()); ++i) {
      const Features& entry = entries_[take_all ? i : random_.Below(entries_.size())];
      const float worth = WorthOf(entry);
      if (worth < least || (worth == least && AgeOf(entry.note) > AgeOf(worst->note))) {
        worst = &entry;
        least = worth;
      }
    }
    return *worst;
  }

  void Hit(Handle handle, const EntryFacts& facts, bool write) {
    Features& entry = entries_[positions_[handle]];
    NoteReuse(entry.note, facts, write);
    Renew(entry, KindOf(entry.note), facts, write);
  }

  // A read saves a load. A write saves the writeback of a dirty entry, and needs no load.
  void NoteReuse(const KeyNote& note, const EntryFacts& facts, bool write) {
    const double stake = StakeOf(KindOf(note), facts);
    const double saved = write ? stake - facts.read_cost : facts.read_cost;
    models_[note.kind].NoteReuse(AgeOf(note), stake > 0 ? static_cast<float>(saved / stake) : 0);
  }

  void Renew(Features& entry, Kind before, const EntryFacts& facts, bool write) {
    entry.note.time = now_++;
    entry.SetKind(AfterAccess(before, write, facts.size), facts);
    const size_t keys = entries_.size() + history_.slots();
    ObserveOneOf(keys);
    if (now_ % kAccessesPerRefit == 0) RefitOne(keys);
  }

  void RefitOne(size_t keys) {
    const size_t memory = std::clamp(kMemoryPerKey * keys, kLeastMemory, kMostMemory);
    ReuseModel& model = models_[now_ / kAccessesPerRefit % Kind::kCount];
    model.Refit();
    model.Fade(1 - kAccessesPerRefit * Kind::kCount / static_cast<float>(memory));
  }

  // All known keys wait through each tick. One of them, in turn, is counted for all.
  void ObserveOneOf(size_t keys) {
    if (++cursor_ >= keys) cursor_ = 0;
    if (cursor_ < entries_.size()) {
      KeyNote& note = entries_[cursor_].note;
      note.time = Observe(note, keys);
    } else if (const std::optional<KeyNote> note = history_.At(cursor_ - entries_.size())) {
      history_.SetTime(cursor_ - entries_.size(), Observe(*note, keys));
    }
  }

  // Returns the time that the note should have from now on.
  uint32_t Observe(const KeyNote& note, size_t keys) {
    const uint32_t age = std::min(AgeOf(note), kMaxAge);
    models_[note.kind].NoteWait(age, static_cast<float>(keys));
    return now_ - age;
  }

  std::vector<Features> entries_;      // Without gaps, for sampling.
  ChunkedVector<uint32_t> positions_;  // In entries_, by handle.
  Random random_;
  History history_;
  std::array<ReuseModel, Kind::kCount> models_;
  uint32_t now_ = 0;
  size_t cursor_ = 0;  // Through entries_, then history_.
};

}  // namespace

std::unique_ptr<EvictionPolicy> MakeLearned(uint64_t seed) {
  return std::make_unique<Learned>(seed);
}

}  // namespace weir
