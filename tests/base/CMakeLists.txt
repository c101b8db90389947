weir_test(base_test SOURCES round_test.cc system_test.cc values_test.cc LIBRARIES weir_base)
