weir_library(weir_keyspace
  SOURCES layout.cc operations.cc validation.cc
  PUBLIC weir_base weir_policies)
