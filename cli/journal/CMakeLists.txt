weir_library(weir_cli_journal SOURCES commands.cc PUBLIC weir_cli_common)
