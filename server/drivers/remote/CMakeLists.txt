find_package(nlohmann_json REQUIRED)

# What the kinds of store that are not databases share.
weir_library(weir_remote_stores
  SOURCES claim_text.cc connection.cc pages.cc
  PUBLIC weir_sql_stores absl::cleanup
  PRIVATE nlohmann_json::nlohmann_json)
