#pragma once

#include <vector>

#include "base/admin.h"
#include "base/stats.h"
#include "transport/address.h"

// These make one answer of the members' answers.

namespace weir {

// Combines each field as its row in client/stats_fields.cc says. Both arguments are by index.
Stats Sum(const std::vector<Stats>& shares, const std::vector<Address>& members);

RejectionList Sum(std::vector<RejectionList> lists);

}  // namespace weir
