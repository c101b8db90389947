#pragma once

#include <optional>
#include <string>

#include "base/key_value.h"
#include "cli/common/command.h"

// These commands work from a configuration file. An empty `config` means the defaults.

namespace weir::cli {

struct ServeArguments {
  std::string config;
};
Outcome Serve(const ServeArguments& arguments);

struct CheckArguments {
  std::string config;
  bool json = false;
};
Outcome Check(const CheckArguments& arguments);

struct TakeOverArguments {
  std::string config;
  std::string store{kDefaultStore};
  std::optional<size_t> partition;
  bool adopt = false;
  bool json = false;
};
Outcome TakeOverStore(const TakeOverArguments& arguments);

}  // namespace weir::cli
