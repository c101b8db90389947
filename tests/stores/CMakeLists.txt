find_package(SQLite3 REQUIRED)

add_subdirectory(conformance)

weir_test(stores_test
  SOURCES pooled_store_test.cc sqlite_expiry_test.cc sqlite_listing_test.cc sqlite_test.cc
  LIBRARIES weir_conformance weir_sqlite_store SQLite::SQLite3)

# It needs a server, so tests/e2e/test_postgres.py runs it, and CTest does not.
add_executable(postgres_test postgres_expiry_test.cc postgres_listing_test.cc postgres_test.cc)
target_link_libraries(postgres_test PRIVATE weir_conformance weir_postgres_store GTest::gtest_main)
target_compile_options(postgres_test PRIVATE -O0)
