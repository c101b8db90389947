#include "cli/common/command.h"

namespace weir::cli {

void AddStudyCommands(CLI::App& /*app*/, Action& /*action*/) {}

}  // namespace weir::cli
