#include "cli/journal/commands.h"

#include "cli/common/subcommand.h"

namespace weir::cli {
namespace {

void AddImport(CLI::App& journal, Action& action) {
  const auto [command, arguments] = AddSubcommand(
      journal, action, "import", "Store the writes that export printed", &ImportWrites);
  command.add_option("FILE", arguments.file, "What export printed; by default -, standard input")
      ->check(RefuseEmptyPath);
  AddConfigOption(command, arguments.config, "The daemon's configuration file");
  command.add_option("--store", arguments.store, "Only this store's writes")->type_name("NAME");
  command.add_flag("--json", arguments.json, "Print the report as one JSON object");
  command.footer(
      "Checks every write first. Each then replaces what its store has, however new that is.\n"
      "Exits with 1 if a store rejected some, or some belong to other partitions.\n\n"
      "Example:\n  weir journal import unstored.jsonl --config weir.yaml");
}

}  // namespace

void AddJournalCommands(CLI::App& app, Action& action) {
  CLI::App& journal =
      *app.add_subcommand("journal", "Inspect or repair the journal of a stopped daemon");
  journal.require_subcommand(1);
  journal.footer("Example:\n  weir journal verify --config weir.yaml");

  const auto add = [&](const char* name, Outcome (*run)(const JournalArguments&),
                       const char* summary, const char* footer) {
    const auto [command, arguments] = AddSubcommand(journal, action, name, summary, run);
    CLI::Option* config =
        AddConfigOption(command, arguments.config, "The daemon's configuration file");
    command.add_option("--data-dir", arguments.data_dir, "Its data_dir; by default ./weir-data")
        ->type_name("DIR")
        ->check(RefuseEmptyPath)
        ->excludes(config);
    command.add_flag("--json", arguments.json, "Print the report as one JSON object");
    command.footer(footer);
    return Command<JournalArguments>{command, arguments};
  };

  add("verify", &VerifyJournal, "Check every checksum, and count the unstored writes",
      "Changes nothing. Exits with 1 if the journal is damaged.\n\n"
      "Example:\n  weir journal verify --data-dir /var/lib/weir");
  const auto [exporting, exported] =
      add("export", &ExportJournal, "Print each key's last unstored write, one JSON object a line",
          "Changes nothing. A key or value that is not UTF-8 is in key_base64 or value_base64.\n\n"
          "Example:\n  weir journal export --config weir.yaml > unstored.jsonl");
  exporting.add_option("--store", exported.store, "Only this store's writes")->type_name("NAME");
  AddImport(journal, action);
  add("repair", &RepairJournal, "Skip what is damaged, so that the daemon can start",
      "The skipped writes are lost. Each damaged file is kept in DATA_DIR/damaged.\n\n"
      "Example:\n  weir journal repair --config weir.yaml");
  const auto [discarding, discarded] =
      add("discard", &DiscardFromJournal, "Give up one store's unstored writes",
          "They will never reach the store, so export them first. There is no prompt.\n\n"
          "Example:\n  weir journal discard --config weir.yaml --store default");
  discarding.add_option("--store", discarded.store, "The store whose writes are given up")
      ->type_name("NAME")
      ->required();
}

}  // namespace weir::cli
