find_package(rapidcheck REQUIRED)

weir_test(analysis_test SOURCES offline_test.cc LIBRARIES weir_analysis rapidcheck)
