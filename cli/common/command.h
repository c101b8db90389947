#pragma once

#include <functional>

#include "absl/status/statusor.h"

namespace CLI {  // NOLINT(readability-identifier-naming): the library's name.
class App;
}

namespace weir::cli {

// A command that gives an error instead has its message printed, and exits with 2.
enum class Exit {
  kSuccess = 0,
  kNegative = 1,  // A key is missing, or a check has failed.
  kError = 2,     // The command has reported it.
};
using Outcome = absl::StatusOr<Exit>;

// This is the chosen command with its arguments, to be run once the whole command line has been
// parsed.
using Action = std::function<Outcome()>;

// Each folder of commands declares its subcommands and flags in one file. The
// subcommand that is chosen sets `action`.
void AddDaemonCommands(CLI::App& app, Action& action);
void AddClientCommands(CLI::App& app, Action& action);
void AddJournalCommands(CLI::App& app, Action& action);
void AddStudyCommands(CLI::App& app, Action& action);

}  // namespace weir::cli
