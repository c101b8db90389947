#pragma once

#include <string>

#include "cli/common/command.h"

namespace weir::cli {

struct JournalArguments {
  std::string config;  // At most one of these two is given.
  std::string data_dir;
  std::string store;
  bool json = false;
};

Outcome VerifyJournal(const JournalArguments& arguments);
Outcome ExportJournal(const JournalArguments& arguments);
Outcome RepairJournal(const JournalArguments& arguments);
Outcome DiscardFromJournal(const JournalArguments& arguments);

struct ImportArguments {
  std::string file = "-";  // That is standard input.
  std::string config;
  std::string store;
  bool json = false;
};

Outcome ImportWrites(const ImportArguments& arguments);

}  // namespace weir::cli
