#include "server/drivers/sql/shape.h"

#include <algorithm>

#include "absl/strings/str_replace.h"
#include "base/status.h"

namespace weir::sql {
namespace {

using Kind = ColumnType::Kind;

constexpr size_t kMostNamesListed = 12;

std::string NamesOf(const std::vector<Column>& columns) {
  std::string names;
  for (size_t i = 0; i < std::min(columns.size(), kMostNamesListed); ++i) {
    names += fmt::format("{}`{}`", i == 0 ? "" : ", ", columns[i].name);
  }
  return columns.size() > kMostNamesListed ? names + ", ..." : names;
}

Schema::Spelling Spell(std::string_view what, std::string_view bytes, const Column& column,
                       const ColumnType& type) {
  Schema::Spelling spelling = type.Spell(bytes);
  if (spelling.ok()) return spelling;
  return InvalidArgument("the {} does not fit the column `{}`, of type {}: {}", what, column.name,
                         column.declared, MessageOf(spelling.status()));
}

void AddTerms(const std::string& role, const Column& column, const ColumnType& type,
              Schema::Terms& terms) {
  terms[role + ".name"] = column.name;
  terms[role + ".declared"] = column.declared;
  terms[role + ".kind"] = std::to_string(static_cast<int>(type.kind));
  terms[role + ".bits"] = std::to_string(type.bits);
  terms[role + ".max_length"] = std::to_string(type.max_length);
  terms[role + ".unicode"] = type.unicode ? "1" : "0";
  terms[role + ".strict"] = type.strict ? "1" : "0";
  terms[role + ".resolution"] = std::to_string(type.resolution);
}

bool TakeTerms(const std::string& role, const Schema::Terms& terms, Column& column,
               ColumnType& type) {
  const uint64_t kind = NumberIn(terms, role + ".kind");
  const uint64_t bits = NumberIn(terms, role + ".bits");
  const uint64_t resolution = NumberIn(terms, role + ".resolution");
  if (kind > static_cast<uint64_t>(Kind::kNumberlike) || bits < 1 || bits > 64) return false;
  column = {.name = TextIn(terms, role + ".name"), .declared = TextIn(terms, role + ".declared")};
  type = {.kind = static_cast<Kind>(kind),
          .bits = static_cast<int>(bits),
          .max_length = NumberIn(terms, role + ".max_length"),
          .unicode = NumberIn(terms, role + ".unicode") != 0,
          .strict = NumberIn(terms, role + ".strict") != 0,
          .resolution = static_cast<int64_t>(std::clamp<uint64_t>(resolution, 1, 1'000'000))};
  return true;
}

absl::Status CheckInserts(const Shape& shape) {
  const auto refuse = [&](const Column& column, std::string_view why) {
    return FailedPrecondition(
        "table {} cannot take an insert: its column `{}` {}. Change that, or use `rows: existing`",
        shape.table, column.name, why);
  };
  if (shape.key.generated) return refuse(shape.key, "is always generated");
  const auto needed = std::ranges::find_if(shape.others, &Column::needed);
  if (needed != shape.others.end()) return refuse(*needed, "is NOT NULL and has no default");
  return absl::OkStatus();
}

std::string AdviceFor(KeyFault fault, std::string_view create_index) {
  switch (fault) {
    case KeyFault::kNoIndex:
      return fmt::format("If no two rows will ever share a key, run: {}", create_index);
    case KeyFault::kPartOfKey:
      return "It is one of several columns of a key, so rows may share it; set `key_column` to a "
             "column that tells all rows apart, or give Weir a table of its own";
    case KeyFault::kLooseIndex:
      return "A unique index that is partial, is DEFERRABLE or has a collation of its own does not "
             "count; choose another `key_column`, or give Weir a table of its own";
    case KeyFault::kPartitioned:
      return "A partitioned table can have such a key only if that column alone partitions it; "
             "otherwise give Weir a table of its own";
    default:
      return "A view, or a virtual or foreign table, has no such key; set `table` to the table "
             "that holds the rows";
  }
}

}  // namespace

absl::StatusOr<Shape> Shape::Of(std::string table, std::vector<Column> columns,
                                std::string_view key_column, std::string_view value_column,
                                std::string_view expires_column) {
  const auto find = [&](std::string_view name, const char* setting) -> absl::StatusOr<Column> {
    const auto found = std::ranges::find(columns, name, &Column::name);
    if (found != columns.end()) return *found;
    return FailedPrecondition("table {} has no column `{}`; set `{}` to one of {}", table, name,
                              setting, NamesOf(columns));
  };
  Shape shape;
  WEIR_ASSIGN_OR_RETURN(shape.key, find(key_column, "key_column"));
  WEIR_ASSIGN_OR_RETURN(shape.value, find(value_column, "value_column"));
  if (!expires_column.empty()) {
    WEIR_ASSIGN_OR_RETURN(shape.expires, find(expires_column, "expires_column"));
  }
  std::erase_if(columns, [&](const Column& column) {
    return column.name == key_column || column.name == value_column ||
           (shape.expires && column.name == expires_column);
  });
  shape.table = std::move(table);
  shape.others = std::move(columns);
  return shape;
}

Schema::Spelling Shape::SpellKey(std::string_view bytes) const {
  return Spell("key", bytes, key, key_type);
}

Schema::Spelling Shape::SpellValue(std::string_view bytes) const {
  return Spell("value", bytes, value, value_type);
}

absl::Status Shape::CheckBlocks(BlockRule::By by) const {
  if (key_type.kind == Kind::kUuid) {
    return FailedPrecondition("its keys are UUIDs, which have no neighbours");
  }
  if (by == BlockRule::By::kNumber) return absl::OkStatus();
  if (key_type.kind != Kind::kInteger) return prefix_scans;
  return FailedPrecondition("its keys are integers, which have no prefix; use `by: number`");
}

absl::Status Shape::CheckExpiry() const {
  if (expires || deadlines_beside) return absl::OkStatus();
  return FailedPrecondition("its table has nowhere to keep a deadline; set `expires_column`");
}

absl::Status Shape::CheckListing() const {
  return lists ? absl::OkStatus() : Schema::CheckListing();
}

std::string_view Shape::ExpiresColumn() const {
  return expires ? expires->name : std::string_view();
}

std::string_view Shape::KeyColumn() const {
  return key.name == kDefaultKeyColumn ? std::string_view() : key.name;
}

std::unique_ptr<Schema> Shape::From(const Terms& terms) {
  auto shape = std::make_unique<Shape>();
  const bool known = TakeTerms("key", terms, shape->key, shape->key_type) &&
                     TakeTerms("value", terms, shape->value, shape->value_type);
  if (terms.contains("expires.name")) shape->expires = Column{TextIn(terms, "expires.name")};
  shape->deadlines_beside = NumberIn(terms, "deadlines_beside") != 0;
  shape->lists = NumberIn(terms, "lists") != 0;
  return known ? std::move(shape) : nullptr;
}

Schema::Terms Shape::Describe() const {
  Terms terms = {{"kind", "table"}};
  AddTerms("key", key, key_type, terms);
  AddTerms("value", value, value_type, terms);
  if (expires) terms["expires.name"] = expires->name;
  if (deadlines_beside) terms["deadlines_beside"] = "1";
  if (lists) terms["lists"] = "1";
  return terms;
}

absl::Status Shape::PrepareToWrite(const TableSettings& settings) {
  if (value.generated) {
    return FailedPrecondition("the column `{}` of table {} is generated, and cannot be written",
                              value.name, table);
  }
  if (expires && expires->generated) return UnfitForDeadlines(*this, "it is generated");
  if (expires && expires->not_null) {
    return UnfitForDeadlines(*this, "it is NOT NULL, and a key without a deadline needs NULL");
  }
  if (!settings.rows && !others.empty()) {
    return FailedPrecondition(
        "table {} has other columns ({}), so `rows` must be stated: `existing` to update only `{}` "
        "in rows that are there, or `own` to insert and delete whole rows",
        table, NamesOf(others), value.name);
  }
  if (settings.owns_rows()) WEIR_RETURN_IF_ERROR(CheckInserts(*this));
  if (settings.owns_rows() && !others.empty()) {
    caveats.push_back(fmt::format("a Delete removes the whole row, with {}", NamesOf(others)));
  }
  if (!settings.owns_rows() && value.not_null) {
    caveats.push_back(fmt::format("`{}` is NOT NULL, so a Delete will be rejected", value.name));
  }
  if (RewritesValues()) {
    caveats.push_back(fmt::format(
        "the type {} rewrites values: a Get may give other bytes than were Put, and `if_value` is "
        "refused",
        value.declared));
  }
  return absl::OkStatus();
}

absl::Status MissingTable(std::string_view table) {
  return FailedPrecondition(
      "there is no table {}; correct `table`, create it, or set `create: true` for a store that "
      "writes",
      table);
}

absl::Status UnfitForDeadlines(const Shape& shape, std::string_view why) {
  return FailedPrecondition("the column `{}` of table {} cannot be the `expires_column`: {}",
                            shape.ExpiresColumn(), shape.table, why);
}

absl::Status HoldsSeconds(const Shape& shape) {
  return UnfitForDeadlines(shape,
                           "it seems to count seconds. As milliseconds those are in 1970, and the "
                           "rows would be deleted; multiply them by 1000");
}

// With the key in it, the sweep can go on from the middle of many rows that share a deadline.
std::string CreateDeadlineIndex(std::string_view index, std::string_view expires_column,
                                std::string_view key_column) {
  return fmt::format("CREATE INDEX {0} ({1}, {2}) WHERE {1} IS NOT NULL", index,
                     QuoteIdentifier(expires_column), QuoteIdentifier(key_column));
}

std::string MissingDeadlineIndex(const Shape& shape, std::string_view index) {
  return fmt::format("`{}` has no index, so each sweep reads the whole table; run: {}",
                     shape.ExpiresColumn(),
                     CreateDeadlineIndex(index, shape.ExpiresColumn(), shape.key.name));
}

absl::Status KeyIsNotUnique(const Shape& shape, KeyFault fault, std::string_view create_index) {
  return FailedPrecondition(
      "the column `{}` of table {} is not a unique key: it must be PRIMARY KEY or UNIQUE on its "
      "own. {}",
      shape.key.name, shape.table, AdviceFor(fault, create_index));
}

std::string QuoteIdentifier(std::string_view name) {
  return fmt::format("\"{}\"", absl::StrReplaceAll(std::string(name), {{"\"", "\"\""}}));
}

}  // namespace weir::sql
