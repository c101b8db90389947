add_subdirectory(common)
add_subdirectory(daemon)
add_subdirectory(bench)
add_subdirectory(client)
add_subdirectory(journal)
add_subdirectory(study)

add_executable(weir main.cc)
target_link_libraries(weir PRIVATE
  weir_cli_common weir_cli_daemon weir_cli_client weir_cli_journal weir_cli_study weir_allocator
  absl::synchronization)
set_target_properties(weir PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
