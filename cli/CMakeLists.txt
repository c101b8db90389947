add_subdirectory(common)
add_subdirectory(daemon)
add_subdirectory(client)
add_subdirectory(journal)
add_subdirectory(study)

add_executable(weir main.cc)
target_link_libraries(weir PRIVATE
  weir_cli_common weir_cli_daemon weir_cli_client weir_cli_journal weir_cli_study)
set_target_properties(weir PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# jemalloc returns freed pages to the system whichever thread freed them, which keeps resident
# memory near `memory.size`. The sanitizers bring allocators of their own.
if(NOT WEIR_SANITIZE)
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(weir PRIVATE PkgConfig::jemalloc)
endif()
