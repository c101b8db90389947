#pragma once

#include <string>

#include "absl/status/status.h"

namespace weir {

// Whether the file and others beside it could be written, or created with their missing
// directories. It opens and creates nothing.
absl::Status CheckWritable(const std::string& path);

}  // namespace weir
