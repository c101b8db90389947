find_package(OpenSSL REQUIRED)

weir_library(weir_frontend
  SOURCES frontend.cc listener.cc recorder.cc request_memory.cc request_meter.cc sockets.cc
          tokens.cc
  PUBLIC weir_base weir_transport absl::flat_hash_map
  PRIVATE OpenSSL::Crypto)
