weir_library(weir_cli_study
  SOURCES advise.cc arguments.cc commands.cc report.cc simulate.cc
  PUBLIC weir_cli_common
  PRIVATE weir_analysis)
