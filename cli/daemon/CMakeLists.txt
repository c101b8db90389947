weir_library(weir_cli_daemon
  SOURCES check.cc check_router.cc claims.cc commands.cc daemon.cc jemalloc.cc local_journal.cc
          log.cc log_queue.cc reloader.cc
          serve.cc take_over.cc warnings.cc
  PUBLIC weir_cli_common
  PRIVATE absl::time
          weir_cache weir_client weir_config weir_journal weir_metrics weir_partitions weir_grpc weir_drivers)
