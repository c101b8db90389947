# These programs are built with the tests, and run by hand.
find_package(benchmark REQUIRED)

add_executable(recovery_benchmark recovery_benchmark.cc)
target_link_libraries(recovery_benchmark PRIVATE benchmark::benchmark weir_allocator weir_test_support)

# scripts/bench runs these two.
find_package(PostgreSQL REQUIRED)

add_executable(empty_server empty_server.cc)
target_link_libraries(empty_server
  PRIVATE absl::flat_hash_map absl::synchronization fmt::fmt weir_allocator weir_proto)

add_executable(peer_load peer_caches.cc peer_load.cc peer_postgres.cc peer_rows.cc)
target_link_libraries(peer_load PRIVATE PostgreSQL::PostgreSQL weir_allocator weir_bench weir_client)

add_executable(core_benchmark core_benchmark.cc core_rig.cc)
target_link_libraries(core_benchmark PRIVATE benchmark::benchmark weir_allocator weir_cache)

# With jemalloc's default settings, a thread that frees memory now and then stops to return pages.
foreach(program core_benchmark recovery_benchmark)
  target_sources(${program} PRIVATE ${PROJECT_SOURCE_DIR}/cli/malloc_conf.cc)
endforeach()
