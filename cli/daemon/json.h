#pragma once

#include <nlohmann/json.hpp>
#include <string>

namespace weir::cli {

using Json = nlohmann::ordered_json;

// Bytes that are not UTF-8, as a path or a store's message may hold, become U+FFFD.
inline std::string Dump(const Json& json, int indent = -1) {
  return json.dump(indent, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace);
}

}  // namespace weir::cli
