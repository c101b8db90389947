find_package(SQLite3 REQUIRED)

add_subdirectory(conformance)

weir_test(stores_test
  SOURCES pooled_store_test.cc sqlite_test.cc
  LIBRARIES weir_conformance weir_stores SQLite::SQLite3)
