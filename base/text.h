#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace weir {

// Users' bytes made safe for a message, a log or a terminal: in double quotes, all but printable
// ASCII escaped, and cut off with "..." after `limit` bytes.
std::string Quote(std::string_view bytes, size_t limit = 64);

}  // namespace weir
