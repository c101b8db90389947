#include "server/cache/take_over.h"

#include "base/await.h"
#include "base/status.h"
#include "base/text.h"
#include "cli/common/json.h"
#include "cli/daemon/claims.h"
#include "cli/daemon/commands.h"
#include "cli/daemon/log.h"

namespace weir::cli {
namespace {

absl::StatusOr<StoreConfig> FindStore(const Config& config, const std::string& name) {
  std::string names;
  for (const StoreConfig& store : config.stores) {
    if (store.options.name == name) return store;
    names += (names.empty() ? "" : ", ") + store.options.name;
  }
  return InvalidArgument("no store is named {}; give --store one of: {}", Quote(name), names);
}

// Gives the claim as it was. It looks first, so that a mistaken path creates no store.
Store::FoundClaim TakeClaim(const StoreConfig& config) {
  WEIR_ASSIGN_OR_RETURN(
      const std::optional<Claim> claim,
      OpenAndReadClaim(*config.settings->MakeStore(), Store::Access::kCheck, config.options));
  if (!claim || claim->released) return claim;
  const std::unique_ptr<Store> store = config.settings->MakeStore();
  WEIR_RETURN_IF_ERROR(OpenAndReadClaim(*store, Store::Access::kWrite, config.options).status());
  Store::FoundClaim taken = Await<Store::FoundClaim>([&](auto done) {
    TakeOver(*store, kStoreClaim, DeadlineFor(config.options), std::move(done));
  });
  if (!absl::IsAborted(taken.status())) return taken;
  return FailedPrecondition(
      "its claim has just changed, so its owner is running; nothing was taken");
}

void PrintJson(const StoreConfig& store, const std::optional<Holder>& holder) {
  Json report;
  report.Text("store", store.options.name)
      .Text("location", store.settings->Location())
      .Flag("taken", holder.has_value());
  if (holder) report.Object("from", holder->ToJson());
  report.Print();
}

void PrintText(const StoreConfig& store, const std::optional<Holder>& holder,
               const std::string& data_dir) {
  const std::string place =
      fmt::format("store {} at {}", store.options.name, OneLine(store.settings->Location()));
  if (!holder) return fmt::print("Nobody holds the claim of {}. Nothing was changed.\n", place);
  fmt::print(
      "Took {} from {}.\n"
      "If that daemon is running, it can no longer write, and stops serving within seconds.\n"
      "The writes that it had not stored will never reach the store; if its data directory\n"
      "turns up, `weir journal export` prints them.\n"
      "The store is now free: start `weir serve`{}.\n",
      place, holder->Describe(data_dir), holder->ours ? " with a new `data_dir`" : "");
}

}  // namespace

Outcome TakeOverStore(const TakeOverArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const Config config, LoadConfig(arguments.config));
  WEIR_ASSIGN_OR_RETURN(const StoreConfig store, FindStore(config, arguments.store));
  const Store::FoundClaim claim = TakeClaim(store);
  WEIR_RETURN_IF_ERROR(Annotate(claim.status(), "cannot take over store " + store.options.name));
  const std::optional<Holder> holder = HolderOf(*claim, config.cache.data_dir);
  arguments.json ? PrintJson(store, holder) : PrintText(store, holder, config.cache.data_dir);
  return Exit::kSuccess;
}

}  // namespace weir::cli
