weir_test(metrics_test SOURCES metrics_test.cc LIBRARIES weir_metrics)
