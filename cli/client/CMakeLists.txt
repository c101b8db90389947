pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)

weir_library(weir_cli_client
  SOURCES
    bench.cc
    keys.cc
    listings.cc
    record.cc
    rejected.cc
    replay.cc
    replayer.cc
    report.cc
    session.cc
    stats.cc
    top.cc
    top_meter.cc
  PUBLIC weir_cli_common
  PRIVATE weir_analysis weir_bench weir_client absl::flat_hash_map PkgConfig::zstd)
