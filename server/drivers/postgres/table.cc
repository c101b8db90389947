#include "server/drivers/postgres/table.h"

#include <fmt/format.h>

#include "base/status.h"
#include "base/text.h"
#include "server/drivers/postgres/expiry.h"
#include "server/drivers/sql/rows.h"

namespace weir::postgres {
namespace {

using Kind = sql::ColumnType::Kind;

// Keys and values travel as text or bytea. A cast never names a length, since that would cut a
// value short where an assignment refuses it.

// Looks up one key after another, and stops once the values come to $2 bytes. So no value is read
// that is not sent. Of one that is longer than $3 bytes, only the size is sent.
constexpr std::string_view kLoad = R"(
  WITH RECURSIVE weir_loaded(n, value, total[[, expires]]) AS (
    SELECT 0, {rows}, 0::int8[[, NULL::{expires_type}]]
    UNION ALL
    SELECT n + 1, found.value, total + coalesce(octet_length(found.value), 0)[[, found.expires]]
    FROM weir_loaded LEFT JOIN LATERAL (
      SELECT {read_value} AS value[[, {read_expires} AS expires]] FROM {table} t
      WHERE t.{key} = ($1)[weir_loaded.n + 1]::{key_type} LIMIT 1
    ) found ON true
    WHERE n < cardinality($1) AND (n = 0 OR total < $2))
  SELECT CASE WHEN octet_length(value) <= $3 THEN value END AS value, octet_length(value), n
  [[, expires]]  FROM weir_loaded WHERE n > 0)";

// This starts kLoad. Unlike a bare NULL it has the column's collation, as the recursion requires.
constexpr std::string_view kNoValue = "(SELECT {read_value} FROM {table} t WHERE false)";

// This gives what kLoad would for one key, and takes far less time to plan.
constexpr std::string_view kLoadOne = R"(
  SELECT CASE WHEN octet_length(value) <= $3 THEN value END AS value, octet_length(value), 1
  FROM (SELECT (SELECT {read_value} FROM {table} t WHERE t.{key} = ($1)[1]::{key_type} LIMIT 1)
        OFFSET 0) found(value))";

constexpr std::string_view kLoadOneWithDeadline = R"(
  SELECT CASE WHEN octet_length(value) <= $3 THEN value END AS value, octet_length(value), 1, expires
  FROM (SELECT) one LEFT JOIN (
    SELECT {read_value}, {read_expires} FROM {table} t WHERE t.{key} = ($1)[1]::{key_type} LIMIT 1
  ) found(value, expires) ON true)";

// Reads every byte of what a load would send, and sends none.
constexpr std::string_view kTryLoad = "SELECT sum(octet_length(value || '')) FROM ({}) loaded";

// Locks the rows that are free, and lists the others by their places in $1.
constexpr std::string_view kFindLocked = R"(
  SELECT n FROM unnest($1) WITH ORDINALITY AS given(key, n)
  WHERE (SELECT true FROM {table} t WHERE t.{key} = given.key::{key_type})
  AND (SELECT true FROM {table} t WHERE t.{key} = given.key::{key_type}
       FOR NO KEY UPDATE SKIP LOCKED) IS NULL)";

constexpr std::string_view kSample = R"(
  SELECT {read_key}, CASE WHEN pg_column_size(t.{value}) <= 8192 THEN {read_value} END
  [[, {read_expires}]]  FROM {table} t ORDER BY t.{key} LIMIT 3)";

// $1 and $2 are the most rows and bytes. Past the latter, values come as NULL.
constexpr std::string_view kLoadBlock = R"(
  SELECT key, CASE WHEN sum(octet_length(value)) OVER (ROWS UNBOUNDED PRECEDING) <= $2
                   THEN value END[[, expires]]
  FROM (SELECT {read_key} AS key, {read_value} AS value[[, {read_expires} AS expires]]
        FROM {table} t WHERE t.{value} IS NOT NULL AND {rows} LIMIT $1) block)";

// `changed` has the keys whose rows were written. This lists each other item that the table does
// not hold already, and whether its row is there. Mostly `changed` is the batch itself, which
// is quicker to see; and with no deletion either, the arrays are then unpacked only once.
constexpr std::string_view kWrite = R"(
  WITH weir_batch AS NOT MATERIALIZED (
    SELECT key::{key_type}, value::{value_type}[[, expires]], n
    FROM unnest($1, $2[[, $3]]) WITH ORDINALITY AS given(key, value[[, expires]], n)),
  {rows}
  SELECT n, (SELECT true FROM {table} t WHERE t.{key} = b.key) FROM weir_batch b
  WHERE ARRAY(SELECT * FROM changed) <> $1::{key_type}[]
  AND CASE WHEN key IN (SELECT * FROM changed) THEN false ELSE
    value IS DISTINCT FROM (SELECT t.{value}::{value_type} FROM {table} t WHERE t.{key} = b.key)
    [[OR value IS NOT NULL AND expires IS DISTINCT FROM (
      SELECT {read_expires} FROM {table} t WHERE t.{key} = b.key)]]
  END)";

constexpr std::string_view kChangeOwnRows = R"(
  deleted AS (
    DELETE FROM {table} t USING weir_batch b
    WHERE array_position($2, NULL) IS NOT NULL AND t.{key} = b.key AND b.value IS NULL
    RETURNING b.key),
  put AS (
    INSERT INTO {table} AS t({key}, {value}[[, {expires}]])
    SELECT key, value[[, expires]] FROM weir_batch WHERE value IS NOT NULL
    ON CONFLICT ({key})
    DO UPDATE SET {value} = excluded.{value}[[, {expires} = excluded.{expires}]]
    RETURNING t.{key}::{key_type}),
  changed AS (SELECT * FROM put UNION ALL SELECT * FROM deleted))";

// An upsert works out the defaults of a row that is there too, which would use up a sequence.
constexpr std::string_view kChangeOwnRowsWithDefaults = R"(
  deleted AS (
    DELETE FROM {table} t USING weir_batch b WHERE t.{key} = b.key AND b.value IS NULL
    RETURNING b.key),
  updated AS (
    UPDATE {table} t SET {value} = b.value[[, {expires} = b.expires]] FROM weir_batch b
    WHERE t.{key} = b.key AND b.value IS NOT NULL RETURNING b.key),
  put AS (
    INSERT INTO {table} AS t({key}, {value}[[, {expires}]])
    SELECT key, value[[, expires]] FROM weir_batch
    WHERE value IS NOT NULL AND key NOT IN (TABLE updated)
    ON CONFLICT ({key})
    DO UPDATE SET {value} = excluded.{value}[[, {expires} = excluded.{expires}]]
    RETURNING t.{key}::{key_type}),
  changed AS (TABLE put UNION ALL TABLE updated UNION ALL TABLE deleted))";

constexpr std::string_view kChangeExistingRows = R"(
  changed AS (
    UPDATE {table} t SET {value} = b.value[[, {expires} = b.expires]] FROM weir_batch b
    WHERE t.{key} = b.key RETURNING b.key))";

std::string_view ChangeOfRows(const sql::Shape& shape, bool owns_rows) {
  if (!owns_rows) return kChangeExistingRows;
  return shape.others.empty() ? kChangeOwnRows : kChangeOwnRowsWithDefaults;
}

Type WireType(const sql::ColumnType& type) {
  return type.kind == Kind::kBytes ? Type::kBytea : Type::kText;
}

std::string_view SqlType(const sql::ColumnType& type) {
  switch (type.kind) {
    case Kind::kBytes:
      return "bytea";
    case Kind::kInteger:
      return "int8";
    case Kind::kUuid:
      return "uuid";
    case Kind::kJson:
      return "jsonb";
    case Kind::kTimestamp:
      return "timestamptz";
    default:
      return "text";
  }
}

// A time is given in RFC 3339 and UTC, whatever the session's DateStyle and TimeZone.
std::string Reading(const sql::Column& column, const sql::ColumnType& type) {
  const std::string cell = "t." + sql::QuoteIdentifier(column.name);
  if (type.kind == Kind::kBytes) return cell + "::bytea";
  if (type.kind != Kind::kTimestamp) return cell + "::text";
  return fmt::format(
      R"(regexp_replace(to_jsonb({} AT TIME ZONE 'UTC') #>> '{{}}', '(?<=[0-9])$', 'Z'))", cell);
}

// The order keeps the planner from scanning the whole table in the hope of an early LIMIT.
std::string_view Between(ByteOrder order) {
  if (order == ByteOrder::kPatternOperators) {
    return "t.{key} ~>=~ $3 AND t.{key} ~<=~ $4 ORDER BY t.{key} USING ~<~";
  }
  return order == ByteOrder::kCollateC
             ? R"(t.{key} COLLATE "C" BETWEEN $3 AND $4 ORDER BY t.{key} COLLATE "C")"
             : "t.{key} BETWEEN $3 AND $4 ORDER BY t.{key}";
}

}  // namespace

Table::Table(const Description& table, const PostgresSettings& settings)
    : table_(table),
      owns_rows_(settings.owns_rows()),
      max_value_(settings.max_value),
      load_(Fill(kLoad, Fill(kNoValue))),
      load_one_(Fill(table.shape.expires ? kLoadOneWithDeadline : kLoadOne)),
      load_listed_(Fill(kLoadBlock, Fill("t.{key} = ANY ($3::{key_type}[])"))),
      load_between_(Fill(kLoadBlock, Fill(Between(table.byte_order)))),
      write_(Fill(kWrite, Fill(ChangeOfRows(table.shape, owns_rows_)))),
      find_locked_(Fill(kFindLocked)),
      sample_(Fill(kSample)) {}

std::string Table::Fill(std::string_view pattern, std::string_view rows) const {
  const sql::Shape& shape = table_.shape;
  const std::string expires = sql::QuoteIdentifier(shape.ExpiresColumn());
  const std::string_view expires_type = NameOf(shape.expires_type);
  return fmt::format(
      fmt::runtime(sql::WithOptionalParts(pattern, shape.expires.has_value())),
      fmt::arg("table", Quoted(table_.name)), fmt::arg("key", sql::QuoteIdentifier(shape.key.name)),
      fmt::arg("value", sql::QuoteIdentifier(shape.value.name)), fmt::arg("expires", expires),
      fmt::arg("key_type", SqlType(shape.key_type)),
      fmt::arg("value_type", SqlType(shape.value_type)), fmt::arg("expires_type", expires_type),
      fmt::arg("read_key", Reading(shape.key, shape.key_type)),
      fmt::arg("read_value", Reading(shape.value, shape.value_type)),
      fmt::arg("read_expires", fmt::format("t.{}::{}", expires, expires_type)),
      fmt::arg("rows", rows));
}

Parameter Table::Key(std::string_view key) const {
  return {WireType(shape().key_type), std::string(key)};
}

Expiry Table::ExpiryIn(const Result& result, int row, int column) const {
  return shape().expires ? postgres::ExpiryIn(result, row, column, shape().expires_type)
                         : kNoExpiry;
}

Store::Loaded Table::Load(Session& session, const std::vector<std::string>& keys,
                          size_t max_bytes) const {
  WEIR_ASSIGN_OR_RETURN(const Result found, session.Query(LoadStatement(keys, max_bytes)));
  Store::LoadedKeys items(found.rows());
  for (int row = 0; row < found.rows(); ++row) {
    const auto index = static_cast<size_t>(found.Integer(row, 2) - 1);
    const auto size = static_cast<size_t>(found.Integer(row, 1));
    if (size <= max_value_) {
      items.at(index) = sql::ItemOf(keys[index], found.Bytes(row, 0), ExpiryIn(found, row, 3));
    } else {
      items.at(index) =
          FailedPrecondition("the store's value of {} has {} bytes; limits.max_value is {}",
                             Quote(keys[index]), size, max_value_);
    }
  }
  return items;
}

Statement Table::TrialLoad(const std::vector<std::string>& keys) const {
  Statement statement = LoadStatement(keys, SIZE_MAX);
  statement.sql = fmt::format(kTryLoad, statement.sql);
  return statement;
}

Store::LoadedBlock Table::LoadBlock(Session& session, const Block& block, size_t max_items,
                                    size_t max_bytes) const {
  if (!block.numbered()) {
    WEIR_RETURN_IF_ERROR(shape().CheckBlocks(BlockRule::By::kPrefix));
    // It may end within a character, and still be the start of keys.
    if (!shape().SpellKey(block.prefix).ok()) return Store::BlockItems{};
  }
  WEIR_ASSIGN_OR_RETURN(const Result found,
                        session.Query(BlockStatement(block, max_items, max_bytes)));
  sql::BlockBuilder builder(max_items, max_bytes);
  for (int row = 0; row < found.rows(); ++row) {
    const Cell value = found.Bytes(row, 1);
    if (!value || !builder.Add(found.Text(row, 0), *value, ExpiryIn(found, row, 2)))
      builder.CutShort();
  }
  return std::move(builder).Finish();
}

std::vector<absl::Status> Table::OutcomesIn(const Result& written, size_t items) const {
  std::vector<absl::Status> outcomes(items);
  for (int row = 0; row < written.rows(); ++row) {
    const bool had_place = owns_rows_ || written.Flag(row, 1);
    outcomes.at(written.Integer(row, 0) - 1) = had_place ? sql::IgnoredWrite() : sql::NoSuchRow();
  }
  return outcomes;
}

Statement Table::FindLocked(const std::vector<std::string>& keys) const {
  return {find_locked_, {Keys(keys)}};
}

Parameter Table::Keys(const std::vector<std::string>& keys) const {
  return Parameter::Array(WireType(shape().key_type), std::vector<Cell>(keys.begin(), keys.end()));
}

Statement Table::LoadStatement(const std::vector<std::string>& keys, size_t max_bytes) const {
  return {keys.size() == 1 ? load_one_ : load_,
          {Keys(keys), Parameter::Number(max_bytes), Parameter::Number(max_value_)}};
}

// One row more than is wanted shows that the block is incomplete.
Statement Table::BlockStatement(const Block& block, size_t max_items, size_t max_bytes) const {
  const Parameter rows = Parameter::Number(std::min(max_items, SIZE_MAX - 1) + 1);
  const Parameter bytes = Parameter::Number(max_bytes);
  if (block.numbered()) return {load_listed_, {rows, bytes, Keys(sql::KeysOf(block, shape()))}};
  const std::string last =
      sql::LastKeyWith(block.prefix, shape().key_type.kind == Kind::kBytes ? "\xFF" : "\U0010FFFF");
  return {load_between_, {rows, bytes, Key(block.prefix), Key(last)}};
}

Statement Table::Write(std::span<const Item> items) const {
  std::vector<Cell> keys;
  std::vector<Cell> values;
  for (const Item& item : items) {
    keys.emplace_back(item.key());
    values.push_back(item.found() ? Cell(item.value()) : std::nullopt);
  }
  Statement statement{write_};
  statement.parameters.push_back(Parameter::Array(WireType(shape().key_type), keys));
  statement.parameters.push_back(Parameter::Array(WireType(shape().value_type), values));
  if (shape().expires) statement.parameters.push_back(DeadlinesOf(items, shape().expires_type));
  return statement;
}

}  // namespace weir::postgres
