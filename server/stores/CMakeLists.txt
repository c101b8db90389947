find_package(SQLite3 REQUIRED)

weir_library(weir_stores
  SOURCES
    pooled_store.cc
    sqlite/claim_table.cc
    sqlite/database.cc
    sqlite/driver.cc
    sqlite/file.cc
    sqlite/table.cc
  PUBLIC weir_base weir_policies
  PRIVATE absl::cleanup absl::function_ref SQLite::SQLite3)

add_subdirectory(remote)
add_subdirectory(s3)
add_subdirectory(grpc)
