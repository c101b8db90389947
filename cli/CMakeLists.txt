add_subdirectory(common)
add_subdirectory(daemon)
add_subdirectory(bench)
add_subdirectory(client)
add_subdirectory(journal)
add_subdirectory(study)

# These are all the files that include CLI11, which a unity build then compiles once.
add_executable(weir
  client/commands.cc daemon/commands.cc journal/commands.cc study/commands.cc main.cc
  malloc_conf.cc)
target_link_libraries(weir PRIVATE
  weir_cli_common weir_cli_daemon weir_cli_client weir_cli_journal weir_cli_study weir_allocator
  absl::synchronization)
set_target_properties(weir PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
