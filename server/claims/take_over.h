#pragma once

#include "server/store/store.h"

namespace weir {

// Takes a claim of an open store from its owner and releases it, so that any daemon with no
// unstored writes for that store can start. The old owner can never write again, and its journal is
// never replayed. Gives the claim as it was; one that is missing or released is left alone. It
// refuses one that a layout of partitions holds, since that would not stop the members.
void TakeOver(Store& store, ClaimId id, Time deadline, Callback<Store::FoundClaim> done);

}  // namespace weir
