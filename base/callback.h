#pragma once

#include "absl/functional/any_invocable.h"

namespace weir {

// Receives the outcome of an asynchronous call, exactly once.
template <typename... Outcome>
using Callback = absl::AnyInvocable<void(Outcome...)>;

}  // namespace weir
