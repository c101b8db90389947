find_package(SQLite3 REQUIRED)

weir_library(weir_sqlite_store
  SOURCES batch_writer.cc catalog.cc cells.cc claim_table.cc database.cc deadline_table.cc driver.cc
          file.cc guard.cc keys.cc listing.cc table.cc writer.cc
  PUBLIC weir_sql_stores
  PRIVATE absl::cleanup SQLite::SQLite3)
