weir_library(weir_store
  SOURCES health.cc state.cc
  PUBLIC weir_keyspace)
