find_package(nlohmann_json REQUIRED)

weir_library(weir_cli_study
  SOURCES advise.cc arguments.cc commands.cc json.cc simulate.cc
  PUBLIC weir_cli_common
  PRIVATE nlohmann_json::nlohmann_json weir_analysis)
