#include "cli/common/command.h"

namespace weir::cli {

void AddClientCommands(CLI::App& /*app*/, Action& /*action*/) {}

}  // namespace weir::cli
