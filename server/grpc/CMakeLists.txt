find_package(ZLIB REQUIRED)

weir_library(weir_grpc
  SOURCES answers.cc calls.cc methods.cc pipeline.cc reflection.cc requests.cc server.cc
  PUBLIC weir_frontend
  PRIVATE weir_client weir_health_proto weir_proto absl::cleanup absl::function_ref ZLIB::ZLIB
          weir_reflection_proto weir_alpha_reflection_proto)
