#pragma once

#include <string>
#include <vector>

#include "server/drivers/sqlite/cells.h"

// These find a key's row.
//
// SQLite keeps the BLOB x'37', the TEXT '7' and the INTEGER 7 apart, and people's own statements
// give the last two. In a *plain* key, which is one column of bytes or integers, all three are the
// same key. Any other key has one form in the table, which cells.h gives.

namespace weir::sqlite {

bool HasPlainKeys(const sql::Shape& shape);

// Gives a condition for each form that a key may have, in the order in which they sort.
std::vector<std::string> KeyMatches(const sql::Shape& shape);
// Gives the cells with which a key is inserted.
std::string NewKeyCells(const sql::Shape& shape);
// Gives the first parameters of a statement that has either.
Arguments KeyArguments(const sql::Shape& shape, std::string_view key);

// Gives the key's columns from `first` on, with commas between them.
std::string KeyCells(const sql::Shape& shape, size_t first = 0);
// Reads the key from the first cells of the row.
std::string KeyIn(const sql::Shape& shape, const Row& row);
// Gives a condition that a key which is not plain starts with these parts, and has no NULL.
std::string StartsWith(const sql::Shape& shape, const std::vector<std::string>& parts,
                       Arguments& arguments);

// Fails if one of the first or last rows has a key in another form than Weir's. A write to that key
// would not find its row, and might insert a second one.
absl::Status CheckStoredKeys(Database& database, const sql::Shape& shape);

// Gives NULL unless the key is how SQLite would print an integer.
Parameter AsInteger(std::string_view key);

}  // namespace weir::sqlite
