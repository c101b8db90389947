#pragma once

#include <CLI/CLI.hpp>
#include <memory>
#include <string>
#include <utility>

#include "cli/common/command.h"

// Only each folder's commands.cc includes this, since CLI11 is slow to compile.

namespace weir::cli {

// Declares a command that sets `action` when it is chosen. The arguments live as long as it does.
template <typename Arguments>
std::pair<CLI::App&, Arguments&> AddSubcommand(CLI::App& parent, Action& action, const char* name,
                                               const char* summary,
                                               Outcome (*run)(const Arguments&)) {
  const auto arguments = std::make_shared<Arguments>();
  CLI::App& command = *parent.add_subcommand(name, summary);
  command.callback([&action, arguments, run] { action = [=] { return run(*arguments); }; });
  return {command, *arguments};
}

// This is for CLI::Option::check(). An unset shell variable must not quietly select the defaults.
inline std::string RefuseEmptyPath(const std::string& path) {
  return path.empty() ? "the path is empty" : "";
}

}  // namespace weir::cli
