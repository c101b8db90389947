weir_library(weir_keyspace
  SOURCES layout.cc operations.cc row.cc row_operations.cc validation.cc workspace.cc
  PUBLIC absl::inlined_vector weir_base weir_policies)
