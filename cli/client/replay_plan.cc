#include "cli/client/replay_plan.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "analysis/trace/item_reader.h"
#include "base/checksum.h"
#include "base/item.h"
#include "base/status.h"
#include "base/units.h"
#include "cli/common/progress.h"

namespace weir::cli {
namespace {

// Padding would make one key of "7" and "007".
bool IsPlainNumber(const std::string& key) {
  return key.find_first_not_of("0123456789") == std::string::npos &&
         (key.size() == 1 || key.front() != '0');
}

void PadNumbers(std::vector<std::string>& keys) {
  if (!std::all_of(keys.begin(), keys.end(), IsPlainNumber)) return;
  size_t width = 0;
  for (const std::string& key : keys) width = std::max(width, key.size());
  for (std::string& key : keys) key.insert(0, width - key.size(), '0');
}

std::string WithPrefix(const std::string& prefix, const std::string& key) {
  if (prefix.size() + key.size() <= kMaxKeyBytes) return prefix + key;
  const absl::uint128 hash = Fingerprint(key);
  return fmt::format("{}{:016x}{:016x}", prefix, absl::Uint128High64(hash),
                     absl::Uint128Low64(hash));
}

class Planner {
 public:
  explicit Planner(const PlanOptions& options) : options_(options) {}

  absl::Status Add(const TraceRequest& request) {
    const uint64_t size = options_.value_size.value_or(request.size);
    if (size > kMaxValueBytes) {
      return InvalidArgument(
          "request {} has a value of {}, and no daemon takes over {}; set a "
          "smaller --value-size",
          plan_.steps.size() + 1, FormatBytes(size), FormatBytes(kMaxValueBytes));
    }
    const auto [entry, is_new] = known_.try_emplace(std::string(request.key),
                                                    static_cast<uint32_t>(plan_.keys.size()), size);
    auto& [key, last_size] = entry->second;
    if (request.sized) last_size = size;
    if (is_new) {
      plan_.keys.emplace_back(request.key);
      plan_.creation.push_back({key, last_size, 1});
    }
    plan_.steps.push_back({key, last_size, request.op == TraceOp::kWrite ? 1U : 0U});
    return absl::OkStatus();
  }

  ReplayPlan Finish() && {
    if (options_.item_size == 0) PadNumbers(plan_.keys);
    for (std::string& key : plan_.keys) key = WithPrefix(options_.prefix, key);
    return std::move(plan_);
  }

 private:
  const PlanOptions& options_;
  ReplayPlan plan_;
  // Each key has its index and its last size here.
  absl::flat_hash_map<std::string, std::pair<uint32_t, uint32_t>> known_;
};

}  // namespace

absl::StatusOr<ReplayPlan> PlanReplay(TraceReader& trace, const PlanOptions& options) {
  Progress progress("Reading the trace");
  Planner planner(options);
  TraceRequest request;
  ItemReader items(trace, options.limit, options.item_size);
  while (true) {
    WEIR_ASSIGN_OR_RETURN(const bool more, items.Next(request));
    if (!more) break;
    WEIR_RETURN_IF_ERROR(planner.Add(request));
    progress.Update(trace.Position().done, trace.Position().total);
  }
  return std::move(planner).Finish();
}

}  // namespace weir::cli
