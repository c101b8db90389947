weir_library(weir_claims
  SOURCES claim_keeper.cc claim_plan.cc layout_claim.cc
  PUBLIC weir_journal weir_store)
