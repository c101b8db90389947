find_package(nlohmann_json REQUIRED)

weir_library(weir_cli_common SOURCES flags.cc progress.cc screen.cc PUBLIC weir_base nlohmann_json::nlohmann_json)
target_compile_definitions(weir_cli_common PUBLIC WEIR_VERSION="${PROJECT_VERSION}")
