#include "absl/time/time.h"
#include "base/status.h"
#include "base/text.h"
#include "cli/common/json.h"
#include "cli/journal/stopped_journal.h"
#include "server/journal/recovery.h"

namespace weir::cli {
namespace {

Json AsJson(const journal::RecoveredWrite& write) {
  const absl::Time since = absl::FromUnixNanos(write.dirty_since.time_since_epoch().count());
  Json object = {
      {"store", write.store},
      BytesMember("key", write.item.key()),
      write.item.found() ? BytesMember("value", write.item.value()) : Json{"deletion", true},
      {"sequence", write.sequence},
      {"dirty_since", absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", since, absl::UTCTimeZone())}};
  if (write.rejection) object["rejected"] = *write.rejection;
  return object;
}

absl::Status ForEachWrite(journal::Recovery& recovery, std::string_view store,
                          absl::FunctionRef<void(const Json&)> visit) {
  while (true) {
    WEIR_ASSIGN_OR_RETURN(const std::vector<journal::RecoveredWrite> writes, recovery.Next());
    if (writes.empty()) return absl::OkStatus();
    for (const journal::RecoveredWrite& write : writes) {
      if (store.empty() || write.store == store) visit(AsJson(write));
    }
  }
}

}  // namespace

Outcome ExportJournal(const JournalArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(StoppedJournal stopped,
                        StoppedJournal::Lock(arguments, StoppedJournal::Use::kRead));
  WEIR_ASSIGN_OR_RETURN(const auto recovery,
                        journal::Recovery::Scan(stopped.files, stopped.data_dir, {}));
  if (!arguments.store.empty() && !recovery->stores().contains(arguments.store)) {
    return InvalidArgument("the journal knows no store {}", Quote(arguments.store));
  }
  // Written piece by piece, since the journal may be larger than memory.
  if (arguments.json) fmt::print("{{\"writes\":[");
  std::string_view separator;
  WEIR_RETURN_IF_ERROR(ForEachWrite(*recovery, arguments.store, [&](const Json& write) {
    if (!arguments.json) return PrintObject(write);
    fmt::print("{}{}", std::exchange(separator, ","), Encoded(write));
  }));
  if (arguments.json) fmt::print("]}}\n");
  return Exit::kSuccess;
}

}  // namespace weir::cli
