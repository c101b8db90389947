#pragma once

#include "server/cache/store.h"

namespace weir {

// Takes the claim of an open store from its owner and releases it, so that any daemon with no
// unstored writes for that store can start. The old owner can never write again, and its journal is
// never replayed. Gives the claim as it was; one that is missing or released is left alone.
void TakeOver(Store& store, Time deadline, Callback<Store::FoundClaim> done);

}  // namespace weir
