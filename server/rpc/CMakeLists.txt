find_library(GRPC_REFLECTION grpc++_reflection REQUIRED)

weir_library(weir_rpc
  SOURCES
    answers.cc
    calls.cc
    methods.cc
    pipeline.cc
    recorder.cc
    request_counts.cc
    requests.cc
    reservation.cc
    server.cc
  PUBLIC weir_base weir_transport
  PRIVATE weir_client weir_health_proto weir_proto absl::flat_hash_map ${GRPC_REFLECTION})
