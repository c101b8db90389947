weir_library(weir_policies
  SOURCES
    admission.cc
    block_rule.cc
    credit.cc
    handle_lists.cc
    history.cc
    learned.cc
    lru.cc
    rank_heap.cc
    registry.cc
    request_counts.cc
    reuse_model.cc
    s3_fifo.cc
    sieve.cc
    write_budget.cc
  PUBLIC absl::status)
