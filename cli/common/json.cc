#include "cli/common/json.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "absl/strings/escaping.h"
#include "base/utf8.h"

namespace weir::cli {
namespace {

std::string Encode(const nlohmann::json& value) {
  return value.dump(-1, ' ', /*ensure_ascii=*/true, nlohmann::json::error_handler_t::replace);
}

}  // namespace

Json& Json::Flag(std::string_view name, bool value) { return Member(name, Encode(value)); }
Json& Json::Count(std::string_view name, uint64_t value) { return Member(name, Encode(value)); }
Json& Json::Integer(std::string_view name, int64_t value) { return Member(name, Encode(value)); }
Json& Json::Real(std::string_view name, double value) { return Member(name, Encode(value)); }

Json& Json::Text(std::string_view name, std::string_view value) {
  return Member(name, Encode(value));
}

Json& Json::Texts(std::string_view name, const std::vector<std::string>& values) {
  return Member(name, Encode(values));
}

Json& Json::Bytes(std::string_view name, std::string_view value) {
  if (IsUtf8(value)) return Text(name, value);
  return Text(fmt::format("{}_base64", name), absl::Base64Escape({value.data(), value.size()}));
}

Json& Json::Object(std::string_view name, const Json& value) {
  return Member(name, value.Encoded());
}

Json& Json::Array(std::string_view name, const std::vector<Json>& values) {
  std::string elements;
  for (const Json& value : values) {
    elements += (elements.empty() ? "" : ", ") + value.Encoded();
  }
  return Member(name, fmt::format("[{}]", elements));
}

std::string Json::Encoded() const { return "{" + members_ + "}"; }

void Json::Print(std::FILE* out) const { fmt::print(out, "{}\n", Encoded()); }

Json& Json::Member(std::string_view name, std::string_view encoded) {
  members_ += fmt::format("{}{}: {}", members_.empty() ? "" : ", ", Encode(name), encoded);
  return *this;
}

}  // namespace weir::cli
