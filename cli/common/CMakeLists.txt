weir_library(weir_cli_common SOURCES progress.cc PUBLIC weir_base)
target_compile_definitions(weir_cli_common PUBLIC WEIR_VERSION="${PROJECT_VERSION}")
