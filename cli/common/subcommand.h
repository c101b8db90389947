#pragma once

#include <CLI/CLI.hpp>
#include <memory>
#include <string>
#include <utility>

#include "cli/common/command.h"

// CLI11 is slow to compile, so only main.cc and each folder's commands.cc include it. The build
// compiles them as one unit.

namespace weir::cli {

// `arguments` is where a command's own flags go.
template <typename Arguments>
struct Command {
  CLI::App& app;
  Arguments& arguments;
};

// Declares a command that sets `action` when it is chosen. The arguments live as long as it does.
template <typename Arguments>
Command<Arguments> AddSubcommand(CLI::App& parent, Action& action, const char* name,
                                 const char* summary, Outcome (*run)(const Arguments&)) {
  const auto arguments = std::make_shared<Arguments>();
  CLI::App& command = *parent.add_subcommand(name, summary);
  command.callback([&action, arguments, run] { action = [=] { return run(*arguments); }; });
  return {command, *arguments};
}

// This is for CLI::Option::check(). An unset shell variable must not quietly select the defaults.
inline std::string RefuseEmptyPath(const std::string& path) {
  return path.empty() ? "the path is empty" : "";
}

inline CLI::Option* AddConfigOption(CLI::App& command, std::string& path, const char* help) {
  return command.add_option("-c,--config", path, help)->type_name("FILE")->check(RefuseEmptyPath);
}

}  // namespace weir::cli
