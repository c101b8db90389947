#include "base/status.h"
#include "cli/journal/damage_report.h"
#include "cli/journal/stopped_journal.h"

namespace weir::cli {

Outcome RepairJournal(const JournalArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(StoppedJournal stopped,
                        StoppedJournal::Lock(arguments, StoppedJournal::Use::kChange));
  WEIR_ASSIGN_OR_RETURN(const auto skipped, journal::Repair(stopped.files, stopped.data_dir));
  if (arguments.json) {
    PrintObject({{"skipped", DamageAsJson(skipped)}});
  } else if (skipped.empty()) {
    fmt::print("The journal is whole; nothing was changed.\n");
  } else {
    PrintDamage(skipped);
    fmt::print(
        "These parts were skipped, and the daemon can start. A key that was written in them\n"
        "may now have an older value, which start-up will send to the store:\n"
        "`weir journal export` shows what will be sent.\n");
  }
  return Exit::kSuccess;
}

}  // namespace weir::cli
