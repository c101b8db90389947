#include <algorithm>

#include "base/await.h"
#include "base/file_system.h"
#include "base/status.h"
#include "base/writable.h"
#include "cli/common/json.h"
#include "cli/daemon/claims.h"
#include "cli/daemon/commands.h"
#include "cli/daemon/log.h"
#include "cli/daemon/warnings.h"
#include "server/rpc/server.h"

namespace weir::cli {
namespace {

struct Finding {
  std::string_view ClaimState() const {
    if (holder) return "held";
    if (!claim.ok()) return "unknown";
    return claim->has_value() ? "released" : "none";
  }

  StoreOptions options;
  std::string location;
  absl::Status status;  // An error if the store cannot be used.
  Store::FoundClaim claim = std::nullopt;
  std::optional<Holder> holder;
  std::vector<std::string> caveats;
};

absl::Status Open(Store& store, const StoreOptions& options) {
  const auto access =
      options.mode == StoreMode::kReadOnly ? Store::Access::kRead : Store::Access::kCheck;
  WEIR_RETURN_IF_ERROR(Await<absl::Status>(
      [&](auto done) { store.Open(access, DeadlineFor(options), std::move(done)); }));
  if (!options.blocks) return absl::OkStatus();
  return Annotate(store.GetSchema().CheckBlocks(options.blocks->by), "it cannot serve `blocks`");
}

// Other stores are served without a look at the claim, and so need no permission to read it.
bool HeedsClaim(const StoreOptions& options) {
  return options.mode != StoreMode::kReadOnly && options.ownership != Ownership::kAssumed;
}

Finding Examine(const StoreConfig& config, const std::string& data_dir) {
  const std::unique_ptr<Store> store = config.settings->MakeStore();
  Finding finding{config.options, store->Location(), Open(*store, config.options)};
  if (!finding.status.ok()) return finding;
  finding.caveats = store->Caveats();
  finding.claim = Await<Store::FoundClaim>([&](auto done) {
    store->ReadClaim(kStoreClaim, DeadlineFor(config.options), std::move(done));
  });
  finding.holder = HolderOf(finding.claim.value_or(std::nullopt), data_dir);
  if (HeedsClaim(config.options)) finding.status = finding.claim.status();
  return finding;
}

Json JsonOf(const Finding& finding) {
  Json store;
  store.Text("name", finding.options.name)
      .Text("mode", NameOf(finding.options.mode))
      .Text("location", finding.location)
      .Flag("ok", finding.status.ok())
      .Texts("caveats", finding.caveats);
  if (!finding.status.ok()) return store.Text("error", MessageOf(finding.status));
  Json claim = finding.holder ? finding.holder->ToJson() : Json();
  return store.Object("claim", claim.Text("state", finding.ClaimState()));
}

void PrintJson(const Config& config, const std::vector<Finding>& findings, bool ok) {
  std::vector<Json> stores(findings.size());
  std::ranges::transform(findings, stores.begin(), JsonOf);
  Json().Flag("ok", ok).Texts("warnings", WarningsAbout(config)).Array("stores", stores).Print();
}

std::string Verdict(const Finding& finding, const std::string& data_dir) {
  if (!finding.status.ok()) return fmt::format("FAILED: {}", MessageOf(finding.status));
  if (!finding.claim.ok()) return "ok; it needs no claim, and could not read one";
  if (!finding.holder) {
    return finding.claim->has_value() ? "ok; its claim is released" : "ok; nobody has claimed it";
  }
  const bool kept_out = !finding.holder->ours && HeedsClaim(finding.options);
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
    for (const std::string& caveat : finding.caveats) fmt::print("  note: {}\n", OneLine(caveat));
  }
}

}  // namespace

Outcome Check(const CheckArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const Config config, LoadConfig(arguments.config));
  WEIR_RETURN_IF_ERROR(CheckSecurityFiles(config.security));
  WEIR_RETURN_IF_ERROR(
      Annotate(CheckWritable(JoinPath(config.cache.data_dir, "lock")), "data_dir"));
  std::vector<Finding> findings;
  bool ok = true;
  for (const StoreConfig& store : config.stores) {
    findings.push_back(Examine(store, config.cache.data_dir));
    ok = ok && findings.back().status.ok();
  }
  arguments.json ? PrintJson(config, findings, ok) : PrintText(config, findings);
  return ok ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace weir::cli
