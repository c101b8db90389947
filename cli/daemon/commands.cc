#include "cli/common/command.h"

namespace weir::cli {

void AddDaemonCommands(CLI::App& /*app*/, Action& /*action*/) {}

}  // namespace weir::cli
