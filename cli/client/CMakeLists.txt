weir_library(weir_cli_client SOURCES commands.cc PUBLIC weir_cli_common)
