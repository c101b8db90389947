# An object library, since nothing refers to its tests by name.
add_library(weir_conformance OBJECT blocks.cc conformance.cc expiry.cc listing.cc)
target_link_libraries(weir_conformance PUBLIC weir_drivers GTest::gmock)
target_compile_options(weir_conformance PRIVATE -O0)
