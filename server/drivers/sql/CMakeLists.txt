find_package(nlohmann_json REQUIRED)

# What the two kinds of table share.
weir_library(weir_sql_stores
  SOURCES claims.cc column_type.cc expiry.cc jsonb.cc listing.cc numeral.cc rows.cc shape.cc
          timestamp.cc
  PUBLIC weir_drivers absl::function_ref
  PRIVATE absl::time nlohmann_json::nlohmann_json)
