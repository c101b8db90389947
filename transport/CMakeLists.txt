find_package(OpenSSL REQUIRED)

weir_library(weir_transport
  SOURCES
    address.cc
    channel.cc
    credentials.cc
    event_loop.cc
  PUBLIC weir_base
  PRIVATE absl::flat_hash_set OpenSSL::SSL PkgConfig::grpc)
