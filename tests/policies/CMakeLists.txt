weir_test(policies_test SOURCES admission_test.cc policies_test.cc LIBRARIES weir_policies)
