pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-pull)

weir_library(weir_metrics
  SOURCES metrics.cc
  PUBLIC weir_base
  PRIVATE weir_client PkgConfig::prometheus)
