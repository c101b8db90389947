add_subdirectory(trace)

find_library(LEMON_LIBRARY lemon REQUIRED)

weir_library(weir_analysis
  SOURCES
    advice/advice.cc
    advice/chart.cc
    advice/page.cc
    advice/wording.cc
    offline/flow.cc
    offline/furthest.cc
    offline/future.cc
    offline/lower_bound.cc
    offline/min_cost_flow.cc
    simulate.cc
    simulator/simulated_cache.cc
    simulator/spool.cc
    simulator/workload.cc
  PUBLIC weir_policies weir_trace
  PRIVATE absl::flat_hash_map ${LEMON_LIBRARY})
