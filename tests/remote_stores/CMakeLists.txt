# One process runs all of its tests, so that they share their servers.
add_executable(remote_stores_test conformance_test.cc formats_test.cc)
target_link_libraries(remote_stores_test PRIVATE
  weir_conformance weir_grpc_store weir_remote_stores weir_s3_store GTest::gtest_main)
target_compile_definitions(remote_stores_test PRIVATE WEIR_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_compile_options(remote_stores_test PRIVATE -O0)
add_test(NAME remote_stores_test COMMAND remote_stores_test)
set_tests_properties(remote_stores_test PROPERTIES TIMEOUT 600)
