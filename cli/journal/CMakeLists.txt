find_package(nlohmann_json REQUIRED)

weir_library(weir_cli_journal
  SOURCES commands.cc damage_report.cc discard.cc export.cc exported_writes.cc import.cc
          import_plan.cc local_cache.cc repair.cc stopped_journal.cc verify.cc
  PUBLIC weir_cli_common
  PRIVATE absl::time nlohmann_json::nlohmann_json weir_cache weir_cli_daemon weir_config weir_journal)
