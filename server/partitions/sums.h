#pragma once

#include <vector>

#include "base/rejections.h"
#include "base/stats.h"
#include "transport/address.h"

// The members' answers as one.

namespace weir {

// Counts and sizes are added up. Of a state, an age or a limit on ages, it takes the worst. The
// uptime is the shortest, since that is how long the sums have been counted for. Both are by index.
Stats Sum(const std::vector<Stats>& shares, const std::vector<Address>& members);

RejectionList Sum(std::vector<RejectionList> lists);

}  // namespace weir
