find_package(nlohmann_json REQUIRED)

# What the two kinds of table share.
weir_library(weir_sql_stores
  SOURCES claims.cc column_type.cc decimal.cc expiry.cc guard.cc jsonb.cc listing.cc numbers.cc
          numeral.cc row_write.cc rows.cc shape.cc shape_keys.cc shape_terms.cc timestamp.cc
          typed_rows.cc
  PUBLIC weir_drivers absl::function_ref
  PRIVATE absl::time nlohmann_json::nlohmann_json)
