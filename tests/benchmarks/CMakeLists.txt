# Each file is a program of its own. They are built with the tests, and run by hand.
find_package(benchmark REQUIRED)

add_executable(recovery_benchmark recovery_benchmark.cc)
target_link_libraries(recovery_benchmark PRIVATE benchmark::benchmark weir_allocator weir_test_support)
