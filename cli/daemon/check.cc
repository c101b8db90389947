#include <algorithm>

#include "base/file_system.h"
#include "base/status.h"
#include "base/writable.h"
#include "cli/common/json.h"
#include "cli/daemon/claims.h"
#include "cli/daemon/commands.h"
#include "cli/daemon/log.h"
#include "cli/daemon/warnings.h"

namespace weir::cli {
namespace {

struct Finding {
  std::string_view ClaimState() const {
    if (holder) return "held";
    return claim->has_value() ? "released" : "none";
  }

  StoreOptions options;
  std::string location;
  Store::FoundClaim claim;  // An error if the store cannot be used.
  std::optional<Holder> holder;
};

Finding Examine(const StoreConfig& config, const std::string& data_dir) {
  const std::unique_ptr<Store> store = config.settings->MakeStore();
  const bool read_only = config.options.mode == StoreMode::kReadOnly;
  const Store::FoundClaim claim = OpenAndReadClaim(
      *store, read_only ? Store::Access::kRead : Store::Access::kCheck, config.options);
  return {config.options, store->Location(), claim,
          HolderOf(claim.value_or(std::nullopt), data_dir)};
}

Json JsonOf(const Finding& finding) {
  Json store;
  store.Text("name", finding.options.name)
      .Text("mode", NameOf(finding.options.mode))
      .Text("location", finding.location)
      .Flag("ok", finding.claim.ok());
  if (!finding.claim.ok()) return store.Text("error", MessageOf(finding.claim.status()));
  Json claim = finding.holder ? finding.holder->ToJson() : Json();
  return store.Object("claim", claim.Text("state", finding.ClaimState()));
}

void PrintJson(const Config& config, const std::vector<Finding>& findings, bool ok) {
  std::vector<Json> stores(findings.size());
  std::ranges::transform(findings, stores.begin(), JsonOf);
  Json().Flag("ok", ok).Texts("warnings", WarningsAbout(config)).Array("stores", stores).Print();
}

std::string Verdict(const Finding& finding, const std::string& data_dir) {
  if (!finding.claim.ok()) return fmt::format("FAILED: {}", MessageOf(finding.claim.status()));
  if (!finding.holder) {
    return finding.claim->has_value() ? "ok; its claim is released" : "ok; nobody has claimed it";
  }
  const bool kept_out = !finding.holder->ours && finding.options.ownership != Ownership::kAssumed &&
                        finding.options.mode != StoreMode::kReadOnly;
  return fmt::format(
      "ok; claimed by {}{}", finding.holder->Describe(data_dir),
      kept_out ? "; stop that daemon before serving, or see `weir take-over --help`" : "");
}

void PrintText(const Config& config, const std::vector<Finding>& findings) {
  fmt::print("The configuration is valid.\n");
  for (const std::string& warning : WarningsAbout(config)) fmt::print("warning: {}\n", warning);
  for (const Finding& finding : findings) {
    fmt::print("store {} ({}) at {}\n  {}\n", finding.options.name, NameOf(finding.options.mode),
               OneLine(finding.location), OneLine(Verdict(finding, config.cache.data_dir)));
  }
}

}  // namespace

Outcome Check(const CheckArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const Config config, LoadConfig(arguments.config));
  WEIR_RETURN_IF_ERROR(
      Annotate(CheckWritable(JoinPath(config.cache.data_dir, "lock")), "data_dir"));
  std::vector<Finding> findings;
  bool ok = true;
  for (const StoreConfig& store : config.stores) {
    findings.push_back(Examine(store, config.cache.data_dir));
    ok = ok && findings.back().claim.ok();
  }
  arguments.json ? PrintJson(config, findings, ok) : PrintText(config, findings);
  return ok ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace weir::cli
