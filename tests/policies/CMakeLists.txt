weir_test(policies_test SOURCES policies_test.cc LIBRARIES weir_policies)
