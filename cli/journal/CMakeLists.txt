weir_library(weir_cli_journal
  SOURCES commands.cc damage_report.cc discard.cc export.cc exported_writes.cc import.cc
          import_plan.cc local_cache.cc repair.cc stopped_journal.cc verify.cc
  PUBLIC weir_cli_common
  PRIVATE absl::time weir_cache weir_cli_daemon weir_config weir_journal)
