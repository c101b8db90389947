weir_test(config_test SOURCES config_test.cc security_test.cc LIBRARIES weir_config)
