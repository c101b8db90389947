#pragma once

#include <cstdint>
#include <cstdio>
#include <string>
#include <string_view>
#include <vector>

namespace weir::cli {

// A JSON object to print, its members in the order of adding. It keeps the JSON library, which is
// slow to compile, out of every command's file.
class Json {
 public:
  Json& Flag(std::string_view name, bool value);
  Json& Count(std::string_view name, uint64_t value);
  Json& Integer(std::string_view name, int64_t value);
  Json& Real(std::string_view name, double value);  // Infinity is null.
  // Bytes that are not UTF-8 become U+FFFD.
  Json& Text(std::string_view name, std::string_view value);
  Json& Texts(std::string_view name, const std::vector<std::string>& values);
  // As text if it is UTF-8; otherwise in base64, with "_base64" added to the name.
  Json& Bytes(std::string_view name, std::string_view value);
  Json& Object(std::string_view name, const Json& value);
  Json& Array(std::string_view name, const std::vector<Json>& values);

  // On one line, with no line end.
  std::string Encoded() const;
  void Print(std::FILE* out = stdout) const;

 private:
  Json& Member(std::string_view name, std::string_view encoded);

  std::string members_;
};

}  // namespace weir::cli
