#pragma once

#include <span>
#include <string_view>

#include "server/drivers/postgres/wire.h"
#include "server/drivers/sql/expiry.h"

// A deadline travels in the binary form of its column's type, which is a 64-bit count. So neither
// TimeZone nor DateStyle has a say, and nothing is rounded on the way.

namespace weir::postgres {

std::string_view NameOf(sql::ExpiryType type);

// NULL and infinity are no deadline. A part of a millisecond is rounded up.
Expiry ExpiryIn(const Result& result, int row, int column, sql::ExpiryType type);

// Gives one cell, from a time or from the bytes that a result had.
Parameter DeadlineAt(Expiry expiry, sql::ExpiryType type);
Parameter DeadlineFrom(std::string_view bytes, sql::ExpiryType type);

// Gives an array, with NULL for kNoExpiry.
Parameter DeadlinesOf(std::span<const Expiry> times, sql::ExpiryType type);

}  // namespace weir::postgres
