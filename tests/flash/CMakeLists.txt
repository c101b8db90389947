weir_test(flash_test SOURCES flash_test.cc LIBRARIES weir_flash weir_test_files)
