weir_library(weir_flash
  SOURCES
    device.cc
    file.cc
    index.cc
    record.cc
    restart_point.cc
    ring.cc
  PUBLIC weir_base)
