#pragma once

#include "server/redis/step.h"

namespace weir::redis {

// Gives the name by which clients know a script.
std::string Sha1Hex(std::string_view text);

// Says whether the script compiles.
absl::Status CheckScript(std::string_view text);

// This is EVAL. A script's own error is its reply, and what it wrote before that stays, as in
// Redis. It fails only if it passes a limit.
absl::Status RunScript(Step& step);

}  // namespace weir::redis
