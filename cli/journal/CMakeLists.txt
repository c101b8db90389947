weir_library(weir_cli_journal
  SOURCES exported_writes.cc import.cc stopped_journal.cc
  PUBLIC weir_cli_common
  PRIVATE absl::time weir_cache weir_cli_daemon weir_config weir_journal)
