weir_library(weir_cli_daemon SOURCES commands.cc PUBLIC weir_cli_common)
