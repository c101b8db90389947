#include <fmt/format.h>

#include <algorithm>

#include "base/file_system.h"
#include "base/status.h"
#include "base/writable.h"
#include "cli/common/json.h"
#include "cli/daemon/check_router.h"
#include "cli/daemon/claims.h"
#include "cli/daemon/commands.h"
#include "cli/daemon/daemon.h"
#include "cli/daemon/log.h"
#include "cli/daemon/warnings.h"
#include "server/cache/layout.h"
#include "server/rpc/server.h"

namespace weir::cli {
namespace {

struct Finding {
  std::string_view ClaimState() const {
    if (holder || !members.empty()) return "held";
    if (!claim.ok()) return "unknown";
    return claim->has_value() ? "released" : "none";
  }

  StoreOptions options;
  std::string location;
  absl::Status status;  // An error if the store cannot be used.
  Store::FoundClaim claim = std::nullopt;
  std::optional<Holder> holder;  // Of the claim that this daemon would take.
  std::string layout;            // That it would take it under.
  std::vector<size_t> members;   // The partitions that are held, under the layout of `claim`.
  std::vector<std::string> caveats;
};

absl::Status Open(Store& store, const StoreOptions& options, bool split) {
  const auto access =
      options.mode == StoreMode::kReadOnly ? Store::Access::kRead : Store::Access::kCheck;
  WEIR_RETURN_IF_ERROR(OpenStore(store, access, options));
  if (split) WEIR_RETURN_IF_ERROR(store.GetSchema().CheckPartitionClaims());
  if (!options.blocks) return absl::OkStatus();
  return Annotate(store.GetSchema().CheckBlocks(options.blocks->by), "it cannot serve `blocks`");
}

// Other stores are served without a look at the claim, and so need no permission to read it.
bool HeedsClaim(const StoreOptions& options) {
  return options.mode != StoreMode::kReadOnly && options.ownership != Ownership::kAssumed;
}

absl::Status FindHolders(Store& store, const Config& config, Finding& finding) {
  const std::optional<Claim> claim = finding.claim.value_or(std::nullopt);
  const std::string& data_dir = config.cache.data_dir;
  const auto count = claim && !claim->released ? PartitionsIn(claim->layout) : std::nullopt;
  if (!count) {
    finding.holder = HolderOf(claim, data_dir);
    return finding.claim.status();
  }
  WEIR_ASSIGN_OR_RETURN(const auto held, ReadHeldPartitions(store, *count, finding.options));
  for (const auto& [index, member] : held) {
    finding.members.push_back(index);
    const bool own = config.cache.partition && config.cache.partition->index == index;
    if (own) finding.holder = HolderOf(member, data_dir);
  }
  return absl::OkStatus();
}

Finding Examine(const StoreConfig& stored, const Config& config) {
  const StoreOptions& options = stored.options;
  const bool split = config.partitions && options.ownership == Ownership::kClaimed;
  const std::unique_ptr<Store> store = stored.settings->MakeStore();
  Finding finding{options, store->Location(), Open(*store, options, split)};
  if (!finding.status.ok()) return finding;
  finding.caveats = store->Caveats();
  const Schema& schema = store->GetSchema();
  finding.layout = split ? LayoutText(config.partitions->options.count(), schema, options.blocks)
                         : WholeLayoutText(schema);
  finding.claim = ReadClaim(*store, kStoreClaim, options);
  const absl::Status read = FindHolders(*store, config, finding);
  if (HeedsClaim(options)) finding.status = read;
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
  if (!finding.members.empty()) {
    std::vector<Json> members;
    for (const size_t index : finding.members) members.push_back(Json().Count("index", index));
    claim.Text("layout", (*finding.claim)->layout).Array("partitions", members);
  }
  return store.Text("layout", finding.layout)
      .Object("claim", claim.Text("state", finding.ClaimState()));
}

void PrintJson(const Config& config, const std::vector<Finding>& findings, bool ok) {
  std::vector<Json> stores(findings.size());
  std::ranges::transform(findings, stores.begin(), JsonOf);
  Json().Flag("ok", ok).Texts("warnings", WarningsAbout(config)).Array("stores", stores).Print();
}

std::string VerdictOnMembers(const Finding& finding, const std::string& data_dir) {
  const std::string& layout = (*finding.claim)->layout;
  std::string held = fmt::format("ok; claimed under the layout {}, with these partitions held: {}",
                                 QuoteLayout(layout), fmt::join(finding.members, ", "));
  if (layout != finding.layout && HeedsClaim(finding.options)) {
    return fmt::format("{}; this file's layout is {}, so stop those members before serving", held,
                       QuoteLayout(finding.layout));
  }
  if (!finding.holder) return held;
  return fmt::format("{}; this one by {}", held, finding.holder->Describe(data_dir));
}

std::string Verdict(const Finding& finding, const std::string& data_dir) {
  if (!finding.status.ok()) return fmt::format("FAILED: {}", MessageOf(finding.status));
  if (!finding.claim.ok()) return "ok; it needs no claim, and could not read one";
  if (!finding.members.empty()) return VerdictOnMembers(finding, data_dir);
  if (!finding.holder) {
    return finding.claim->has_value() ? "ok; its claim is released" : "ok; nobody has claimed it";
  }
  const bool kept_out =
      (!finding.holder->ours || PartitionsIn(finding.layout)) && HeedsClaim(finding.options);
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
  WEIR_RETURN_IF_ERROR(CheckPeerFiles(config));
  if (config.is_router()) return CheckRouter(config, arguments.json);
  WEIR_RETURN_IF_ERROR(
      Annotate(CheckWritable(JoinPath(config.cache.data_dir, "lock")), "data_dir"));
  std::vector<Finding> findings;
  bool ok = true;
  for (const StoreConfig& store : config.stores) {
    findings.push_back(Examine(store, config));
    ok = ok && findings.back().status.ok();
  }
  arguments.json ? PrintJson(config, findings, ok) : PrintText(config, findings);
  return ok ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace weir::cli
