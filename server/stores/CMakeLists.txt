find_package(nlohmann_json REQUIRED)
find_package(PostgreSQL 14 REQUIRED)
find_package(SQLite3 REQUIRED)

weir_library(weir_stores
  SOURCES
    pooled_store.cc
    postgres/address.cc
    postgres/batch_writer.cc
    postgres/catalog.cc
    postgres/claim_table.cc
    postgres/driver.cc
    postgres/errors.cc
    postgres/opening.cc
    postgres/session.cc
    postgres/table.cc
    postgres/wire.cc
    sql/claims.cc
    sql/column_type.cc
    sql/jsonb.cc
    sql/rows.cc
    sql/shape.cc
    sql/timestamp.cc
    sqlite/catalog.cc
    sqlite/claim_table.cc
    sqlite/database.cc
    sqlite/driver.cc
    sqlite/file.cc
    sqlite/table.cc
  PUBLIC weir_base weir_policies
  PRIVATE absl::cleanup absl::function_ref nlohmann_json::nlohmann_json PostgreSQL::PostgreSQL
          SQLite::SQLite3)

add_subdirectory(remote)
add_subdirectory(s3)
add_subdirectory(grpc)
