#pragma once

#include <string>

#include "base/change.h"
#include "base/escape.h"
#include "base/item.h"
#include "base/text.h"
#include "cli/common/json.h"

// These show a value, or a row as GetRow gives it.

namespace weir::cli {

// Gives a member for an object's initializer.
inline Json ValueMember(const Item& item, bool is_row) {
  if (!is_row) return BytesMember("value", item.value());
  Json columns = Json::object();
  for (std::string_view list = item.value(); const auto change = TakeChange(list);) {
    columns[std::string(change->column)] = change->text;
  }
  return {"columns", columns};
}

// Gives one line, with no line end.
inline std::string ValueText(const Item& item, bool is_row) {
  if (!is_row) return Quote(item.value(), item.value().size());
  std::string line;
  for (std::string_view list = item.value(); const auto change = TakeChange(list);) {
    line += fmt::format("{}{}={}", line.empty() ? "" : " ", Escape(change->column),
                        Quote(change->text, change->text.size()));
  }
  return line;
}

}  // namespace weir::cli
