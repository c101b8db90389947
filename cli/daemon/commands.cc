#include "cli/daemon/commands.h"

#include "cli/common/subcommand.h"
#include "server/cache/options.h"

namespace weir::cli {
namespace {

// Declares a command with its --config flag.
template <typename Arguments>
Command<Arguments> AddConfigCommand(CLI::App& app, Action& action, const char* name,
                                    const char* summary, Outcome (*run)(const Arguments&)) {
  const auto [command, arguments] = AddSubcommand(app, action, name, summary, run);
  AddConfigOption(command, arguments.config,
                  "The configuration file; without one, SQLite under ./weir-data");
  return {command, arguments};
}

void AddServe(CLI::App& app, Action& action) {
  CLI::App& command = AddConfigCommand(app, action, "serve", "Run the daemon", &Serve).app;
  command.footer(
      "SIGTERM or SIGINT writes the dirty data back, and exits with 0 if all of it was stored.\n\n"
      "Example:\n  weir serve --config config/weir.yaml");
}

void AddCheck(CLI::App& app, Action& action) {
  const auto [command, arguments] =
      AddConfigCommand(app, action, "check",
                       "Validate a configuration and reach its stores, changing nothing", &Check);
  command.add_flag("--json", arguments.json, "Print the report as JSON");
  command.footer(
      "Exits with 1 if the journal or a store cannot be used, and with 2 if the file is not "
      "valid.\n\n"
      "Example:\n  weir check --config config/weir.yaml");
}

void AddTakeOver(CLI::App& app, Action& action) {
  const auto [command, arguments] = AddConfigCommand(
      app, action, "take-over", "Free a store whose owner's data directory is gone for good",
      &TakeOverStore);
  command.add_option("--store", arguments.store, "The store whose claim is taken")
      ->type_name("NAME")
      ->capture_default_str();
  command
      .add_option("--partition", arguments.partition,
                  "The partition whose claim is taken (default: the file's partitions.index)")
      ->type_name("INDEX")
      ->check(CLI::Range(size_t{0}, Partition::kMaxCount - 1));
  command.add_flag("--adopt", arguments.adopt,
                   "Send the journal's unstored writes to this store, which was renamed or moved");
  command.add_flag("--json", arguments.json, "Print the report as JSON");
  command.footer(
      "The old owner can never write to the store again, and the writes that it had not stored\n"
      "never will be. If its data directory still exists, start it and stop it with SIGTERM\n"
      "instead. There is no prompt.\n\n"
      "If the claim has vanished from the store, the unstored writes in this file's data_dir are\n"
      "kept, and the next start stores them.\n\n"
      "Example:\n  weir take-over --config weir.yaml --store counters");
}

}  // namespace

void AddDaemonCommands(CLI::App& app, Action& action) {
  AddServe(app, action);
  AddCheck(app, action);
  AddTakeOver(app, action);
}

}  // namespace weir::cli
