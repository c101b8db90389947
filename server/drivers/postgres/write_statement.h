#pragma once

#include <span>
#include <string>
#include <vector>

#include "server/drivers/postgres/table.h"
#include "server/drivers/sql/row_write.h"

namespace weir::postgres {

// Writes that do the same thing to the same columns have one form.
std::string FormOf(const sql::RowWrite& write);

// This is one statement that makes some writes. It has a part for each of their forms, so each row
// is given only the columns that have changed, and an insert takes the table's own defaults.
class WriteStatement {
 public:
  // More forms than this would take the server too much time and memory to plan.
  static size_t MaxForms(const Table& table);

  enum class Outcome : uint8_t { kWritten, kIgnored, kNoRow };

  // With no writes, it still needs every permission that any write could.
  WriteStatement(const Table& table, std::span<const sql::RowWrite* const> writes);

  // It fails with INVALID_ARGUMENT if the table refuses one of the writes.
  Statement Take() { return std::move(statement_); }
  // Reads its result, and gives an outcome for each write.
  std::vector<Outcome> OutcomesIn(const Result& result) const;

 private:
  struct Part {
    sql::RowWrite::Action action;
    std::vector<size_t> writes;
  };

  Statement statement_;
  std::vector<Part> parts_;
  size_t count_;
};

}  // namespace weir::postgres
