weir_library(weir_cache
  SOURCES
    take_over.cc
  PUBLIC weir_base)
