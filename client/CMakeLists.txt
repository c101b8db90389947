weir_library(weir_client
  SOURCES
    address.cc
    calls.cc
    client.cc
    event_loop.cc
    messages.cc
    totals.cc
  PUBLIC weir_base
  PRIVATE weir_health_proto weir_proto absl::flat_hash_map absl::flat_hash_set)
