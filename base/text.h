#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace weir {

// Users' bytes made safe for a message, a log or a terminal: in double quotes, all but printable
// ASCII escaped, and cut off with "..." after `limit` bytes.
std::string Quote(std::string_view bytes, size_t limit = 64);

// For a message's `string` field, a status or a terminal: printable ASCII, other bytes escaped as
// \xNN, and cut off after about 1,000 bytes.
std::string Printable(std::string_view text);

}  // namespace weir
