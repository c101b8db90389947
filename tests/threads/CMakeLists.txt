weir_test(threads_test SOURCES model_test.cc LIBRARIES weir_policies weir_test_support)
