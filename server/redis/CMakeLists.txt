find_package(OpenSSL REQUIRED)
pkg_check_modules(lua REQUIRED IMPORTED_TARGET lua5.1-c++)

# These read what a client sends. They stand alone, so that the fuzzer is quick to build.
weir_library(weir_resp SOURCES parser.cc pattern.cc PUBLIC weir_base)

weir_library(weir_redis
  SOURCES command.cc hashes.cc keys.cc program.cc reply.cc step.cc strings.cc
          connection_commands.cc listings.cc queue.cc request.cc scripts.cc server_commands.cc
          session.cc shared.cc transactions.cc
          connection.cc server.cc
          lua/guards.cc lua/json.cc lua/sandbox.cc lua/script.cc
  PUBLIC weir_frontend weir_resp absl::inlined_vector
  PRIVATE absl::flat_hash_set absl::function_ref OpenSSL::SSL PkgConfig::lua)
