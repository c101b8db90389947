#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace weir {

// Users' bytes made safe for a message, a log or a terminal: in double quotes, with C's escapes for
// what base/escape.h does not show, and cut off with "..." after at most `limit` bytes.
std::string Quote(std::string_view bytes, size_t limit = 64);

// For a message's `string` field, a status or a terminal: as Escape() gives it, and cut off with
// "..." after at most 1,000 bytes.
std::string Printable(std::string_view text);

}  // namespace weir
