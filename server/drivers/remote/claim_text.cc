#include <array>
#include <nlohmann/json.hpp>

#include "base/status.h"
#include "server/drivers/remote/connection.h"

namespace weir {
namespace {

using nlohmann::json;

// This is the format of the claim, and of how keys and values lie in the store that it claims.
constexpr int kFormat = 1;
constexpr size_t kMaxTextBytes = 4096;

constexpr std::array<std::pair<const char*, uint64_t Claim::*>, 5> kNumbers{{
    {"lineage", &Claim::lineage},
    {"journal", &Claim::journal},
    {"started", &Claim::started},
    {"epoch", &Claim::epoch},
    {"sequence", &Claim::sequence},
}};

absl::Status Damaged() {
  return FailedPrecondition("the claim is damaged, or is not one that Weir wrote");
}

}  // namespace

std::string ClaimToText(const Claim& claim) {
  json fields{{"format", kFormat}, {"layout", claim.layout}, {"released", claim.released}};
  for (const auto& [name, member] : kNumbers) fields[name] = claim.*member;
  return fields.dump(-1, ' ', false, json::error_handler_t::replace) + '\n';
}

absl::StatusOr<Claim> ClaimFromText(std::string_view text) {
  if (text.size() > kMaxTextBytes) return Damaged();
  json fields = json::parse(text, nullptr, /*allow_exceptions=*/false);
  if (!fields.is_object() || !fields["format"].is_number_unsigned()) return Damaged();
  if (const auto format = fields["format"].get<uint64_t>(); format != kFormat) {
    return FailedPrecondition("the claim has format {}, and this version of Weir knows only {}",
                              format, kFormat);
  }
  if (!fields["layout"].is_string() || !fields["released"].is_boolean()) return Damaged();
  Claim claim{.layout = fields["layout"], .released = fields["released"]};
  for (const auto& [name, member] : kNumbers) {
    if (!fields[name].is_number_unsigned() || fields[name].get<int64_t>() < 0) return Damaged();
    claim.*member = fields[name];
  }
  return claim;
}

}  // namespace weir
