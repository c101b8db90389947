#include "server/drivers/postgres/listing.h"

#include "base/status.h"
#include "server/drivers/postgres/expiry.h"
#include "server/drivers/sql/rows.h"

namespace weir::postgres {
namespace {

// No client can ask for a longer key, and it might not fit in a cursor. Rows without a value count
// towards the limit, which bounds the time of a page.
constexpr std::string_view kExamine = R"(
  SELECT {read_key}, t.{value} IS NOT NULL[[, {read_expires}]] FROM {table} t
  WHERE octet_length({read_key}) <= 1024)";

constexpr std::string_view kLowestUuid = "00000000-0000-0000-0000-000000000000";
constexpr std::string_view kHighestUuid = "ffffffff-ffff-ffff-ffff-ffffffffffff";

// A cursor is a mark and then the last row's key. In a sweep the mark is that row's deadline.
// Otherwise it names the order, which a new index may change.
size_t MarkSize(const Store::ListQuery& query) { return query.expired_by ? sizeof(int64_t) : 1; }
std::string MarkOf(ByteOrder order) { return order == ByteOrder::kNone ? "k" : "b"; }

// Builds the statement that examines a page's rows.
class PageStatement {
 public:
  PageStatement(const Table& table, const Store::ListQuery& query) : table_(table), query_(query) {
    query.expired_by ? ByDeadline() : ByKey();
    pattern_ += " LIMIT " + Add(Parameter::Number(limit()));
  }

  size_t limit() const { return sql::RowsToExamine(query_, sifts_); }
  Statement statement() const { return {table_.Fill(pattern_), parameters_}; }

 private:
  // The comparison of the deadline alone serves an index that lacks the key.
  void ByDeadline() {
    const sql::ExpiryType type = table_.shape().expires_type;
    pattern_ +=
        " AND t.{expires} <= " + Add(DeadlineAt(query_.expired_by.value_or(kNoExpiry), type));
    if (!query_.cursor.empty()) {
      const std::string last = Add(DeadlineFrom(query_.cursor.substr(0, MarkSize(query_)), type));
      pattern_ += " AND t.{expires} >= " + last + " AND (t.{expires}, t.{key}) > (" + last + ", " +
                  AddKey(query_.cursor.substr(MarkSize(query_))) + ")";
    }
    pattern_ += " ORDER BY t.{expires}, t.{key}";
  }

  void ByKey() {
    if (!query_.cursor.empty()) Compare(">", query_.cursor.substr(MarkSize(query_)));
    if (!query_.prefix.empty()) Narrow();
    pattern_ += " ORDER BY " + Key() + (by_pattern() ? " USING ~<~" : "");
  }

  // Leaves out keys of other prefixes, as far as an index can.
  void Narrow() {
    using enum sql::ColumnType::Kind;
    const sql::ColumnType::Kind kind = table_.shape().key_type.kind;
    sifts_ = kind == kInteger || table_.byte_order() == ByteOrder::kNone;
    if (sifts_) return;
    std::string start = query_.prefix;
    const auto filled = [&](std::string_view uuid) {
      return start + std::string(uuid.substr(std::min(start.size(), uuid.size())));
    };
    // A prefix may end within a character, or be the start of no key at all.
    while (!start.empty() && !IsKey(kind == kUuid ? filled(kLowestUuid) : start)) start.pop_back();
    sifts_ = start != query_.prefix;
    if (query_.cursor.empty()) Compare(">=", kind == kUuid ? filled(kLowestUuid) : start);
    const std::string_view highest = kind == kBytes ? "\xFF" : "\U0010FFFF";
    Compare("<=", kind == kUuid ? filled(kHighestUuid) : sql::LastKeyWith(start, highest));
  }

  bool IsKey(std::string_view key) const {
    const Schema::Spelling other = table_.shape().SpellKey(key);
    return other.ok() && !*other;
  }

  bool by_pattern() const { return table_.byte_order() == ByteOrder::kPatternOperators; }
  std::string Key() const {
    return table_.byte_order() == ByteOrder::kCollateC ? R"(t.{key} COLLATE "C")" : "t.{key}";
  }

  void Compare(const std::string& sign, std::string_view key) {
    pattern_ +=
        " AND " + Key() + " " + (by_pattern() ? "~" + sign + "~" : sign) + " " + AddKey(key);
  }

  std::string AddKey(std::string_view key) { return Add(table_.Key(key)) + "::{key_type}"; }

  std::string Add(Parameter parameter) {
    parameters_.push_back(std::move(parameter));
    return fmt::format("${}", parameters_.size());
  }

  const Table& table_;
  const Store::ListQuery& query_;
  std::string pattern_{kExamine};
  std::vector<Parameter> parameters_;
  bool sifts_ = false;
};

}  // namespace

absl::Status CheckCursor(const Table& table, const Store::ListQuery& query) {
  const std::string& cursor = query.cursor;
  if (cursor.empty()) return absl::OkStatus();
  const bool fits = cursor.size() >= MarkSize(query) &&
                    (query.expired_by || cursor.starts_with(MarkOf(table.byte_order()))) &&
                    table.shape().SpellKey(cursor.substr(MarkSize(query))).ok();
  return fits ? absl::OkStatus() : sql::ForeignCursor();
}

absl::StatusOr<sql::Examined> Examine(Session& session, const Table& table,
                                      const Store::ListQuery& query) {
  if (query.expired_by) WEIR_RETURN_IF_ERROR(table.shape().CheckExpiry());
  const PageStatement page(table, query);
  WEIR_ASSIGN_OR_RETURN(const Result found, session.Query(page.statement()));
  sql::Examined examined{.more = static_cast<size_t>(found.rows()) == page.limit()};
  for (int row = 0; row < found.rows(); ++row) {
    const std::string key = found.Text(row, 0);
    const std::string mark = query.expired_by ? found.Text(row, 2) : MarkOf(table.byte_order());
    examined.rows.push_back({.key = key,
                             .cursor = mark + key,
                             .listed = found.Flag(row, 1) && sql::Wants(query, table.shape(), key),
                             .expiry = table.ExpiryIn(found, row, 2)});
  }
  return examined;
}

}  // namespace weir::postgres
