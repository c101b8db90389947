#include "cli/common/command.h"

namespace weir::cli {

void AddJournalCommands(CLI::App& /*app*/, Action& /*action*/) {}

}  // namespace weir::cli
