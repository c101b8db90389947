find_package(OpenSSL REQUIRED)
find_package(ZLIB REQUIRED)

weir_library(weir_rpc
  SOURCES
    answers.cc
    calls.cc
    inflate.cc
    listener.cc
    methods.cc
    overload.cc
    pipeline.cc
    recorder.cc
    reflection.cc
    request_counts.cc
    request_memory.cc
    requests.cc
    server.cc
    sockets.cc
    tls.cc
    tokens.cc
  PUBLIC weir_base weir_transport
  PRIVATE weir_client weir_health_proto weir_proto absl::flat_hash_map absl::function_ref
          OpenSSL::Crypto ZLIB::ZLIB weir_reflection_proto weir_alpha_reflection_proto)
