weir_library(weir_test_support
  SOURCES event_loop.cc fake_database.cc fake_file_system.cc fake_store.cc node.cc
  PUBLIC weir_cache)
