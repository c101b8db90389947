#include "cli/daemon/claims.h"

#include <algorithm>

#include "base/await.h"
#include "base/posix_file_system.h"
#include "base/status.h"
#include "server/journal/layout.h"

namespace weir::cli {
absl::StatusOr<uint64_t> JournalIn(const std::string& data_dir) {
  PosixFileSystem files;
  WEIR_ASSIGN_OR_RETURN(const auto segments, journal::ListSegments(files, data_dir));
  if (segments.empty()) return absl::NotFoundError("no journal");
  WEIR_ASSIGN_OR_RETURN(const auto header,
                        journal::ReadSegmentHeader(files, data_dir, segments.back()));
  return header.id.journal;
}

Time DeadlineFor(const StoreOptions& options) { return After(SteadyNow(), options.timeout); }

absl::Status OpenStore(Store& store, Store::Access access, const StoreOptions& options) {
  return Await<absl::Status>(
      [&](auto done) { store.Open(access, DeadlineFor(options), std::move(done)); });
}

Store::FoundClaim ReadClaim(Store& store, ClaimId id, const StoreOptions& options) {
  return Await<Store::FoundClaim>(
      [&](auto done) { store.ReadClaim(id, DeadlineFor(options), std::move(done)); });
}

absl::StatusOr<std::map<size_t, Claim>> ReadHeldPartitions(Store& store, size_t count,
                                                           const StoreOptions& options) {
  std::map<size_t, Claim> held;
  for (size_t index = 0; index < std::min(count, Partition::kMaxCount); ++index) {
    WEIR_ASSIGN_OR_RETURN(const auto claim, ReadClaim(store, ClaimOfPartition(index), options));
    if (claim && !claim->released) held[index] = *claim;
  }
  return held;
}

std::string Holder::Describe(const std::string& data_dir) const {
  return fmt::format("the journal {}, which is {}in {}", journal, ours ? "" : "not ", data_dir);
}

Json Holder::ToJson() const { return {{"journal", journal}, {"epoch", epoch}, {"ours", ours}}; }

std::optional<Holder> HolderOf(const std::optional<Claim>& claim, const std::string& data_dir) {
  if (!claim || claim->released) return std::nullopt;
  const absl::StatusOr<uint64_t> local = JournalIn(data_dir);
  return Holder{.journal = fmt::format("{:016x}", claim->journal),
                .epoch = claim->epoch,
                .ours = local.ok() && *local == claim->journal};
}

}  // namespace weir::cli
