#pragma once

#include <cstddef>
#include <string>
#include <string_view>

// Users' bytes as text that can neither steer a terminal nor hide part of itself.

namespace weir {

// The size of the first character if it may be shown as it is. It is 0 for bytes that are not
// UTF-8, and for a character that is a control, is invisible or changes the direction of the text.
// `text` must not be empty.
size_t ShownCharacterSize(std::string_view text);

// The text, with each byte that may not be shown written as \xNN.
std::string Escape(std::string_view text);

// The longest start of `text` that has at most `limit` bytes and splits no character.
std::string_view CutText(std::string_view text, size_t limit);

}  // namespace weir
