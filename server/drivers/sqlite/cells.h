#pragma once

#include <forward_list>
#include <optional>
#include <string>
#include <vector>

#include "server/drivers/sql/shape.h"
#include "server/drivers/sqlite/database.h"

// SQLite has few types of its own, and leaves the rest to convention. These convert between Weir's
// spelling and what SQLite's own functions write: 1 for true, and a space between date and time.

namespace weir::sqlite {

// This is the type by which SQLite converts what the column is given. A `value_column` has it.
sql::ColumnType StoredTypeOf(const sql::Column& column, bool strict);
// This is the type that its declaration means, such as a date. The columns of a row have it.
sql::ColumnType DeclaredTypeOf(const sql::Column& column);
// Says whether the column is given TEXT, which its affinity may convert, and not BLOBs.
bool TakesText(const sql::Column& column);

// Holds the parameters of a statement. They may point to the texts that it is given.
class Arguments {
 public:
  // These give the parameter's name, such as "?3".
  std::string Add(Parameter parameter);
  std::string Add(const sql::Column& column, std::optional<std::string_view> text);
  // Gives a copy that lasts as long as this does.
  std::string_view Keep(std::string text) { return kept_.emplace_front(std::move(text)); }

  Parameters get() const { return parameters_; }

 private:
  Parameter CellOf(const sql::Column& column, std::string_view text);

  std::vector<Parameter> parameters_;
  std::forward_list<std::string> kept_;
};

// Gives nothing for NULL. A cell that does not suit the column's type is given as it is.
std::optional<std::string> TextOf(const Row& row, int index, const sql::Column& column);

}  // namespace weir::sqlite
