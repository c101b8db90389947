find_package(nlohmann_json REQUIRED)
find_package(spdlog REQUIRED)

weir_library(weir_cli_daemon
  SOURCES check.cc claims.cc commands.cc daemon.cc log.cc serve.cc take_over.cc warnings.cc
  PUBLIC weir_cli_common
  PRIVATE nlohmann_json::nlohmann_json spdlog::spdlog
          weir_cache weir_client weir_config weir_journal weir_metrics weir_rpc weir_stores)
