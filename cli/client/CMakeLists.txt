pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)

weir_library(weir_cli_client
  SOURCES
    bench.cc
    commands.cc
    delete.cc
    flush.cc
    get.cc
    health.cc
    incr.cc
    invalidate.cc
    put.cc
    record.cc
    rejected.cc
    replay.cc
    replay_plan.cc
    replayer.cc
    report.cc
    session.cc
    stats.cc
    top.cc
    top_meter.cc
    top_view.cc
    trace_writer.cc
  PUBLIC weir_cli_common
  PRIVATE weir_bench weir_client weir_trace absl::flat_hash_map PkgConfig::zstd)
