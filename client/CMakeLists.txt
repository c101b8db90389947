weir_library(weir_client
  SOURCES
    calls.cc
    client.cc
    messages.cc
    stats_fields.cc
    stats_messages.cc
  PUBLIC weir_base weir_transport
  PRIVATE weir_health_proto weir_proto absl::flat_hash_map absl::flat_hash_set)
