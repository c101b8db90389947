# Under the `fuzz` preset each target is a libFuzzer program. Otherwise it is only compiled.
function(weir_fuzzer name)
  if(WEIR_SANITIZE MATCHES "fuzzer")
    add_executable(${name} ${name}.cc)
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
  else()
    add_library(${name} OBJECT ${name}.cc)
  endif()
  target_link_libraries(${name} PRIVATE ${ARGN})
endfunction()

weir_fuzzer(journal_fuzzer weir_journal weir_test_files)
weir_fuzzer(trace_fuzzer weir_trace)
weir_fuzzer(redis_fuzzer weir_resp)
