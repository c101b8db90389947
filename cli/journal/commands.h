#pragma once

#include <string>

#include "cli/common/command.h"

namespace weir::cli {

struct JournalArguments {
  std::string config;  // At most one of these two is given.
  std::string data_dir;
  std::string file = "-";  // Import reads it, and "-" is standard input.
  std::string store;
  bool json = false;
};

Outcome VerifyJournal(const JournalArguments& arguments);
Outcome ExportJournal(const JournalArguments& arguments);
Outcome RepairJournal(const JournalArguments& arguments);
Outcome DiscardFromJournal(const JournalArguments& arguments);
Outcome ImportWrites(const JournalArguments& arguments);

}  // namespace weir::cli
