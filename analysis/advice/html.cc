#include "analysis/advice/html.h"

#include <fmt/core.h>

#include "absl/strings/str_replace.h"

namespace weir {
namespace {

constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif; }
body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin-top: 2.5rem; }
.verdict { font-size: 1.15rem; border-left: 4px solid #0072b2; padding-left: 1rem; }
.table, pre { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: right; padding: .15rem .6rem; border-bottom: 1px solid #8884; }
th:first-child, td:first-child { text-align: left; white-space: nowrap; }
pre { background: #8882; padding: 1rem; border-radius: 4px; }
</style>
)";

}  // namespace

std::string EscapeHtml(std::string_view text) {
  return absl::StrReplaceAll({text.data(), text.size()},
                             {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}});
}

std::string Element(std::string_view tag, std::string_view text) {
  return fmt::format("<{0}>{1}</{0}>\n", tag, EscapeHtml(text));
}

std::string TableAsHtml(const TextTable& table) {
  std::string html;
  for (const auto& row : table) {
    html += "<tr>";
    for (const std::string& cell : row) html += Element(&row == &table.front() ? "th" : "td", cell);
    html += "</tr>\n";
  }
  return fmt::format("<div class=\"table\"><table>\n{}</table></div>\n", html);
}

std::string Page(std::string_view title, std::string_view body) {
  return fmt::format("{}{}{}{}</html>\n", kHead, Element("title", title), Element("h1", title),
                     body);
}

}  // namespace weir
