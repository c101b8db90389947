#include "base/status.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/common/json.h"
#include "cli/journal/stopped_journal.h"
#include "server/journal/rebind.h"

namespace weir::cli {

Outcome DiscardFromJournal(const JournalArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(StoppedJournal stopped,
                        StoppedJournal::Lock(arguments, StoppedJournal::Use::kChange));
  WEIR_ASSIGN_OR_RETURN(const uint64_t count,
                        journal::DiscardWrites(stopped.files, stopped.data_dir, arguments.store));
  if (arguments.json) {
    PrintObject({{"store", arguments.store}, {"discarded", count}});
  } else {
    fmt::print("Unstored writes for store {} discarded from {}: {}\n", Quote(arguments.store),
               stopped.data_dir, FormatCount(count));
  }
  return Exit::kSuccess;
}

}  // namespace weir::cli
