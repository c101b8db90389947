weir_test(metrics_test
  SOURCES metrics_test.cc stats_fields_test.cc
  LIBRARIES weir_metrics weir_partitions weir_proto)
