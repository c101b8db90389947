#include <CLI/CLI.hpp>
#include <cstdio>
#include <exception>

#include "absl/synchronization/mutex.h"
#include "base/status.h"
#include "cli/common/command.h"

namespace weir::cli {
namespace {

constexpr int kExitError = static_cast<int>(Exit::kError);

int Fail(std::string_view message) {
  std::fprintf(stderr, "weir: %.*s\n", static_cast<int>(message.size()), message.data());
  return kExitError;
}

int Run(const Action& action) {
  const Outcome outcome = action();
  if (!outcome.ok()) return Fail(MessageOf(outcome.status()));
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    return Fail("cannot write to standard output");
  }
  return static_cast<int>(*outcome);
}

int Main(int argc, char** argv) {
  CLI::App app("Weir, a durable write-back cache in front of a slow or metered store.", "weir");
  app.set_version_flag("--version", "weir " WEIR_VERSION);
  app.require_subcommand(0, 1);
  Action action;
  AddDaemonCommands(app, action);
  AddClientCommands(app, action);
  AddJournalCommands(app, action);
  AddStudyCommands(app, action);
  app.footer(
      "Run `weir COMMAND --help` for a command's flags and an example.\n"
      "Exit status: 0 on success, 1 for a missing key or a failed check, 2 for any error.");
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitError;
  }
  if (action) return Run(action);
  fmt::print(stderr, "{}", app.help());
  return kExitError;
}

}  // namespace
}  // namespace weir::cli

int main(int argc, char** argv) {
  // Debian's Abseil looks for deadlocks at each of gRPC's locks, unless it is told not to.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  try {
    return weir::cli::Main(argc, argv);
  } catch (const std::exception& error) {
    return weir::cli::Fail(error.what());
  }
}
