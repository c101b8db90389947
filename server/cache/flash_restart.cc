#include "server/cache/flash_restart.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/coding.h"
#include "base/status.h"
#include "base/units.h"

namespace weir {
namespace {

// Keeps the tier's numbers apart from the identities that start-up draws from the same seed.
constexpr uint64_t kSeedOffset = 0xf1a5;
// A wall clock that was far off must not make an age that overflows.
constexpr Duration kMaxCopyAge = std::chrono::hours(24 * 365 * 100);

}  // namespace

FlashRestart::FlashRestart(const CacheOptions& options, const Runtime& runtime, ShardSet& shards,
                           Backends& backends)
    : options_(options),
      runtime_(runtime),
      shards_(shards),
      backends_(backends),
      random_(runtime.seed + kSeedOffset) {}

// The blocks decide in which shard's index a write looks for the copy that it must drop.
uint64_t FlashRestart::WarrantOf(const Backend& backend, const std::optional<Claim>& claim) const {
  const StoreOptions& options = backend.state().options;
  if (options.ownership != Ownership::kClaimed || !claim || !claim->released) return 0;
  std::string facts;
  for (const uint64_t number : {claim->lineage, claim->journal, claim->started, claim->epoch}) {
    PutNumber<uint64_t>(facts, number);
  }
  PutBytes<uint32_t>(facts, options.name);
  PutBytes<uint32_t>(facts, backend.store().Location());
  facts += backend.store().GetSchema().KeyColumn();
  if (const std::string_view column = backend.store().GetSchema().ExpiresColumn();
      !column.empty()) {
    PutBytes<uint32_t>(facts, column);
  }
  facts += backend.state().column_list;
  if (options.blocks) {
    if (options.blocks->columns > 0) PutNumber<uint64_t>(facts, options.blocks->columns);
    PutNumber<uint8_t>(facts, static_cast<uint8_t>(options.blocks->by));
    PutNumber<uint64_t>(facts, options.blocks->size);
    PutBytes<uint32_t>(facts, options.blocks->delimiter);
  }
  // Under another layout, others may have written a partition's keys without touching its claim.
  if (const LayoutClaim& layout = backend.claim().layout(); layout.id() != kStoreClaim) {
    if (layout.era() == 0) return 0;
    PutNumber<uint64_t>(facts, layout.era());
  }
  return Checksum(facts) | 1;
}

void FlashRestart::Resume(const std::vector<std::optional<Claim>>& claims,
                          Callback<absl::Status> done) {
  for (Backend& backend : backends_) {
    warrants_.push_back(WarrantOf(backend, claims[backend.state().id]));
  }
  using Taken = absl::StatusOr<std::optional<Point>>;
  auto open = [this, done = std::move(done)](Taken saved) mutable {
    if (!saved.ok() || !shards_.tiers().flash) return done(saved.status());
    Open(*std::move(saved), [done = std::move(done)]() mutable { done(absl::OkStatus()); });
  };
  runtime_.disk.Post([this, open = On<Taken>(runtime_.control, std::move(open))]() mutable {
    open(flash::TakeRestartPoint(runtime_.files, options_.data_dir));
  });
}

void FlashRestart::Open(std::optional<Point> saved, Callback<> done) {
  using Token = absl::StatusOr<uint64_t>;
  auto start = [this, saved = std::move(saved),
                done = std::move(done)](const Token& token) mutable {
    if (!token.ok()) return done();
    if (const std::optional<std::string> reason = WhyCold(saved, *token)) {
      runtime_.log.Info("the flash tier starts empty: " + *reason);
      StartRing({.salt = random_()}, Duration::zero());
      return done();
    }
    point_ = *std::move(saved);
    shards_.placement().Reseed(point_.hash_seed);
    StartRing(point_.ring, point_.clock + (runtime_.clock.WallNow() - point_.saved));
    Restore(0, std::move(done));
  };
  ring().Open(runtime_.files, options_.flash->path, On<Token>(runtime_.control, std::move(start)));
}

std::optional<std::string> FlashRestart::WhyCold(const std::optional<Point>& saved,
                                                 uint64_t token) const {
  if (!saved) return "the last run, if there was one, saved no index";
  if (saved->token != token) return "its file has been replaced, resized or used since";
  if (saved->shards != shards_.size()) return "memory.shards has changed";
  const WallTime now = runtime_.clock.WallNow();
  if (now < saved->saved || now - saved->saved > kMaxCopyAge - saved->clock) {
    return "the wall clock cannot tell the age of its copies";
  }
  for (size_t store = 0; store < saved->warrants.size(); ++store) {
    if (IsWarranted(*saved, store)) return std::nullopt;
  }
  return "each store may have been written since, or has other settings";
}

bool FlashRestart::IsWarranted(const Point& saved, size_t store) const {
  return store < warrants_.size() && warrants_[store] != 0 &&
         warrants_[store] == saved.warrants[store];
}

void FlashRestart::StartRing(flash::Ring::State state, Duration clock) {
  shards_.tiers().flash->Start(state, runtime_.Now() - clock);
}

// A part that is damaged costs only its own copies.
void FlashRestart::Restore(size_t part, Callback<> done) {
  if (part == point_.parts.size()) {
    for (size_t store = 0; store < point_.warrants.size(); ++store) {
      if (!IsWarranted(point_, store)) Drop(store);
    }
    point_ = {};
    runtime_.log.Info(fmt::format("the flash tier starts warm, with {} copies",
                                  FormatCount(shards_.CountFlashItems())));
    return done();
  }
  using Payload = std::optional<std::string>;
  auto add = [this, part, done = std::move(done)](const Payload& payload) mutable {
    if (payload) shards_.Lock(point_.parts[part].shard)->tiers().flash().RestorePart(*payload);
    Restore(part + 1, std::move(done));
  };
  ring().Read(point_.parts[part].location, On<Payload>(runtime_.control, std::move(add)));
}

void FlashRestart::Confirm(const Backend& backend) {
  if (shards_.tiers().flash && !backend.claim().inherited()) Drop(backend.state().id);
}

void FlashRestart::Drop(size_t store) {
  for (size_t i = 0; i < shards_.size(); ++i)
    shards_.Lock(i)->tiers().flash().DropSome(store, std::nullopt, SIZE_MAX);
}

void FlashRestart::Save(Callback<> done) {
  if (!shards_.tiers().flash || !ring().up()) return done();
  for (Backend& backend : backends_) {
    // A store that has lost commits may no longer have what its copies show.
    const bool trusted = backend.CollectStats({}).regressions == 0;
    point_.warrants.push_back(trusted ? WarrantOf(backend, backend.claim().released()) : 0);
  }
  if (std::ranges::max(point_.warrants) == 0) return done();
  auto report = [this, done = std::move(done)](const absl::Status& status) mutable {
    if (!status.ok()) {
      runtime_.log.Warning(fmt::format("the flash tier will start empty: {}", MessageOf(status)));
    }
    done();
  };
  SaveIndex(0, On<absl::Status>(runtime_.control, std::move(report)));
}

// Each part goes into an empty buffer, so only a failed device can refuse it.
void FlashRestart::SaveIndex(uint32_t shard, Callback<absl::Status> done) {
  auto append = [this, shard, done = std::move(done)](const absl::Status& flushed) mutable {
    if (!flushed.ok()) return done(flushed);
    const size_t count = ring().segment_bytes() / flash::Index::kSavedBytesPerSlot;
    for (; shard < shards_.size(); ++shard) {
      const std::optional<std::string> part = shards_.Lock(shard)->tiers().flash().SavePart(count);
      if (!part) continue;
      if (const auto location = ring().Append(*part)) point_.parts.push_back({shard, *location});
      return SaveIndex(shard, std::move(done));
    }
    Seal(std::move(done));
  };
  ring().Flush(On<absl::Status>(runtime_.control, std::move(append)));
}

void FlashRestart::Seal(Callback<absl::Status> done) {
  point_.token = random_() | 1;
  point_.ring = ring().state();
  point_.clock = runtime_.Now() - shards_.tiers().flash->origin();
  point_.saved = runtime_.clock.WallNow();
  point_.hash_seed = shards_.placement().seed();
  point_.shards = static_cast<uint32_t>(shards_.size());
  auto save = [this, done = std::move(done)](const absl::Status& sealed) mutable {
    done(sealed.ok() ? flash::SaveRestartPoint(runtime_.files, options_.data_dir, point_) : sealed);
  };
  ring().Seal(point_.token, On<absl::Status>(runtime_.disk, std::move(save)));
}

}  // namespace weir
