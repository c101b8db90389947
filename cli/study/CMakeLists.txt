weir_library(weir_cli_study SOURCES commands.cc PUBLIC weir_cli_common)
