#include "cli/daemon/local_journal.h"

#include "base/checksum.h"
#include "base/status.h"
#include "base/text.h"
#include "cli/daemon/claims.h"
#include "server/journal/rebind.h"

namespace weir::cli {

absl::Status LocalJournal::Read(const Config& config, bool keep_locked) {
  const std::string& data_dir = config.cache.data_dir;
  identity_ = JournalIn(data_dir).value_or(0);
  if (files_.Open(JoinPath(data_dir, "lock")).ok() || (keep_locked && identity_ != 0)) {
    auto lock = journal::LockDataDirectory(files_, data_dir);
    in_use_ = absl::IsFailedPrecondition(lock.status());
    if (in_use_) return absl::OkStatus();
    if (lock.ok() && keep_locked) lock_ = *std::move(lock);
  }
  WEIR_ASSIGN_OR_RETURN(recovery_, journal::Recovery::Scan(files_, data_dir, {}));
  std::vector<std::string> names;
  for (const StoreConfig& store : config.stores) names.push_back(store.options.name);
  return CheckStoresAreConfigured(*recovery_, names);
}

StoreHistory LocalJournal::HistoryOf(std::string_view store) const {
  if (recovery_) return weir::HistoryOf(*recovery_, store);
  return {.journal = identity_, .last_sequence = UINT64_MAX};
}

absl::Status LocalJournal::Adopt(const Config& config, const StoreOptions& options,
                                 const Store& opened) {
  const std::optional<Partition>& partition = config.cache.partition;
  while (true) {
    WEIR_ASSIGN_OR_RETURN(const std::vector<journal::RecoveredWrite> writes, recovery_->Next());
    if (writes.empty()) break;
    for (const journal::RecoveredWrite& write : writes) {
      if (write.store != options.name) continue;
      const std::string_view key = write.item.key();
      const Schema::Spelling other = opened.GetSchema().SpellKey(key);
      const bool owned =
          !partition || OwnerOf(key, options.blocks, partition->count) == partition->index;
      if (other.ok() && !*other && owned) continue;
      return FailedPrecondition(
          "the key {} {}. Use `weir journal export`, `discard` and `import`", Quote(key),
          owned ? "is not one of this store's" : "would belong to another partition");
    }
  }
  // A binding with no lineage asks nothing of the claim, so the next start makes a new one.
  journal::Binding binding = HistoryOf(options.name).summary.binding.value_or(journal::Binding());
  binding.store = options.name;
  binding.lineage = 0;
  binding.location = Checksum(BoundLocation(opened, options, partition));
  return journal::Rebind(files_, *recovery_, binding);
}

}  // namespace weir::cli
