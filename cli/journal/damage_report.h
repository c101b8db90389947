#pragma once

#include <vector>

#include "cli/common/json.h"
#include "server/journal/repair.h"

namespace weir::cli {

void PrintDamage(const std::vector<journal::Damage>& damage);
std::vector<Json> DamageAsJson(const std::vector<journal::Damage>& damage);

}  // namespace weir::cli
