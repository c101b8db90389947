weir_library(weir_policies
  SOURCES
    admission.cc
    block_rule.cc
    block_split.cc
    credit.cc
    handle_lists.cc
    history.cc
    learned.cc
    lru.cc
    rank_tree.cc
    registry.cc
    decayed_counts.cc
    reuse_model.cc
    s3_fifo.cc
    sieve.cc
    two_layers.cc
  PUBLIC absl::flat_hash_map absl::status)
