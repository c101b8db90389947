#include "server/drivers/sql/claims.h"

#include <algorithm>

#include "base/status.h"

namespace weir::sql {

absl::StatusOr<Claim> ClaimIn(absl::FunctionRef<int64_t(int column)> integer,
                              absl::FunctionRef<std::string_view(int column)> text) {
  if (integer(0) != kClaimFormat) {
    return FailedPrecondition("the claim has format {}, and this version of Weir knows only {}",
                              integer(0), kClaimFormat);
  }
  const auto number = [&](int column) { return static_cast<uint64_t>(integer(column)); };
  return Claim{.lineage = number(1),
               .journal = number(2),
               .started = number(3),
               .epoch = number(4),
               .sequence = number(5),
               .layout = std::string(text(6)),
               .released = number(7) != 0};
}

Claim MarkOf(Claim claim, std::string value_target) {
  claim.layout = std::move(value_target);
  return claim;
}

absl::Status CheckRival(std::string_view column, std::string_view rival,
                        const std::vector<std::string>& columns) {
  if (std::ranges::count(columns, rival) == 0) return absl::OkStatus();
  return FailedPrecondition(
      "the column {} is claimed as {}, and two owners would overwrite each other. Give each store "
      "columns of its own, or stop that store's daemon so that it drains. If its volume is gone "
      "for good, run `weir take-over` with its --config",
      column,
      column == rival ? "another store's `value_column`"
                      : fmt::format("the `expires_column` of {}", rival));
}

absl::Status CheckFence(const std::optional<Claim>& claim, const Fence& fence) {
  if (fence.kind == Fence::Kind::kUnclaimed && claim && !claim->released) {
    return absl::AbortedError("another daemon has claimed the store");
  }
  if (fence.kind != Fence::Kind::kEpoch) return absl::OkStatus();
  WEIR_RETURN_IF_ERROR(CheckEpoch(claim, fence.epoch));
  if (claim && claim->sequence < fence.confirmed) {
    return absl::AbortedError("the store has lost a write that it confirmed");
  }
  return absl::OkStatus();
}

absl::Status CheckEpoch(const std::optional<Claim>& claim, uint64_t expected) {
  const uint64_t epoch = claim ? claim->epoch : 0;
  if (epoch == expected) return absl::OkStatus();
  return absl::AbortedError(fmt::format("the claim's epoch is {}, not {}", epoch, expected));
}

}  // namespace weir::sql
