weir_library(weir_bench
  SOURCES
    daemon_target.cc
    load.cc
    options.cc
    workload.cc
  PUBLIC weir_cli_common weir_transport absl::function_ref
  PRIVATE weir_client weir_proto absl::strings)
