weir_library(weir_policies
  SOURCES
    credit.cc
    handle_lists.cc
    lru.cc
    rank_heap.cc
    registry.cc
    sieve.cc
  PUBLIC absl::status)
