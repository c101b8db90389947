#pragma once

#include "base/coding.h"
#include "server/journal/record.h"

namespace weir::journal {

// Reads the rest of a record of format 1, whose types are not those of any later format. Gives
// nothing for a type that it does not know.
std::optional<Record> TakeFormat1Record(uint8_t type, Decoder& in);

// The fields of an answer are the same in both formats.
Answer TakeAnswer(Decoder& in, bool format_1);

}  // namespace weir::journal
