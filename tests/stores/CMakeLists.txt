find_package(SQLite3 REQUIRED)

weir_test(stores_test
  SOURCES conformance.cc pooled_store_test.cc sqlite_test.cc
  LIBRARIES weir_stores SQLite::SQLite3)
