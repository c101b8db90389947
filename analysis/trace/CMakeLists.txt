find_package(ZLIB REQUIRED)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)

weir_library(weir_trace
  SOURCES
    byte_source.cc
    fields.cc
    input.cc
    item_reader.cc
    oracle_general.cc
    redis_monitor.cc
    redis_ttls.cc
    table.cc
    table_formats.cc
    trace_reader.cc
  PUBLIC weir_base
  PRIVATE weir_policies absl::flat_hash_map absl::time PkgConfig::zstd ZLIB::ZLIB)
