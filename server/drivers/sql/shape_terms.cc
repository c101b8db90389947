#include <algorithm>

#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "server/drivers/sql/shape.h"
#include "server/drivers/sql/typed_rows.h"
#include "server/keyspace/row.h"

// These methods of Shape describe it to a router, and read such a description.
//
// The columns have the roles "key", "key1", "key2" and so on; and "value", or in a row store
// "column", "column1" and so on. A router that knows neither finds a type or the layout unknown.

namespace weir::sql {
namespace {

std::string RoleOf(const std::string& role, size_t index) {
  return index == 0 ? role : role + std::to_string(index);
}

void AddTerms(const std::string& first, std::span<const Column> columns, Schema::Terms& terms) {
  for (size_t i = 0; i < columns.size(); ++i) {
    const std::string role = RoleOf(first, i);
    const ColumnType& type = columns[i].type;
    terms[role + ".name"] = columns[i].name;
    terms[role + ".declared"] = columns[i].declared;
    terms[role + ".not_null"] = columns[i].not_null ? "1" : "0";
    terms[role + ".kind"] = std::to_string(static_cast<int>(type.kind));
    terms[role + ".bits"] = std::to_string(type.bits);
    terms[role + ".max_length"] = std::to_string(type.max_length);
    terms[role + ".unicode"] = type.unicode ? "1" : "0";
    terms[role + ".strict"] = type.strict ? "1" : "0";
    terms[role + ".resolution"] = std::to_string(type.resolution);
    terms[role + ".precision"] = std::to_string(type.precision);
    terms[role + ".scale"] = std::to_string(type.scale);
    terms[role + ".labels"] = absl::StrJoin(type.labels, std::string(1, '\0'));
  }
}

std::optional<Column> ColumnIn(const std::string& role, const Schema::Terms& terms) {
  const auto number = [&](const char* name) { return NumberIn(terms, role + name); };
  const uint64_t kind = number(".kind");
  const uint64_t bits = number(".bits");
  if (kind > static_cast<uint64_t>(ColumnType::Kind::kOther) || bits < 1 || bits > 64) return {};
  return Column{.name = TextIn(terms, role + ".name"),
                .declared = TextIn(terms, role + ".declared"),
                .not_null = number(".not_null") != 0,
                .type = {.kind = static_cast<ColumnType::Kind>(kind),
                         .bits = static_cast<int>(bits),
                         .max_length = number(".max_length"),
                         .unicode = number(".unicode") != 0,
                         .strict = number(".strict") != 0,
                         .resolution = static_cast<int64_t>(
                             std::clamp<uint64_t>(number(".resolution"), 1, 1'000'000)),
                         .precision = static_cast<int16_t>(number(".precision")),
                         .scale = static_cast<int16_t>(number(".scale")),
                         .labels = absl::StrSplit(TextIn(terms, role + ".labels"), '\0')}};
}

// Gives none if any has a type that is not known.
std::vector<Column> ColumnsIn(const std::string& first, const Schema::Terms& terms) {
  std::vector<Column> columns;
  while (terms.contains(RoleOf(first, columns.size()) + ".kind")) {
    const std::optional<Column> column = ColumnIn(RoleOf(first, columns.size()), terms);
    if (!column || columns.size() == kMaxRowColumns) return {};
    columns.push_back(*column);
  }
  return columns;
}

}  // namespace

Schema::Terms Shape::Describe() const {
  Terms terms = {{"kind", "table"}};
  AddTerms("key", keys, terms);
  AddTerms(rows ? "column" : "value", values, terms);
  if (rows) terms["owns_rows"] = rows->owns_rows ? "1" : "0";
  if (expires) terms["expires.name"] = expires->name;
  if (deadlines_beside) terms["deadlines_beside"] = "1";
  if (lists) terms["lists"] = "1";
  return terms;
}

std::unique_ptr<Schema> Shape::From(const Terms& terms) {
  auto shape = std::make_unique<Shape>();
  const bool has_rows = terms.contains("owns_rows");
  shape->keys = ColumnsIn("key", terms);
  shape->values = ColumnsIn(has_rows ? "column" : "value", terms);
  if (shape->keys.empty() || shape->values.empty()) return nullptr;
  shape->NameKeys();
  if (has_rows) {
    shape->rows = MakeRowSchema(shape->values, NumberIn(terms, "owns_rows") != 0, kMaxValueBytes);
  }
  if (terms.contains("expires.name")) shape->expires = Column{TextIn(terms, "expires.name")};
  shape->deadlines_beside = NumberIn(terms, "deadlines_beside") != 0;
  shape->lists = NumberIn(terms, "lists") != 0;
  return shape;
}

}  // namespace weir::sql
