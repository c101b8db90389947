#include "server/drivers/sql/typed_rows.h"

#include "base/status.h"
#include "base/text.h"
#include "base/utf8.h"
#include "server/drivers/sql/numbers.h"

namespace weir::sql {
namespace {

absl::StatusOr<std::string> SpelledText(std::string_view text, const ColumnType& type) {
  if (!IsUtf8(text)) return InvalidArgument("it is not UTF-8");
  WEIR_ASSIGN_OR_RETURN(std::optional<std::string> other, type.Spell(text));
  return other ? *std::move(other) : std::string(text);
}

// Times sort as their texts do, but for the "Z" that stands where a fraction might.
bool IsLower(std::string_view a, std::string_view b, const ColumnType& type) {
  if (type.IsNumber()) return IsLowerNumber(a, b, type);
  return a.substr(0, a.find('Z')) < b.substr(0, b.find('Z'));
}

class TypedRows final : public RowSchema {
 public:
  explicit TypedRows(std::vector<sql::Column> typed) : typed_(std::move(typed)) {
    for (const sql::Column& column : typed_) {
      columns.push_back({column.name, column.not_null, column.needed, column.initial});
    }
  }

  absl::Status Check(size_t column, const Change& change) const override {
    const ColumnType& type = typed_[column].type;
    const bool adds = change.kind == Change::Kind::kAdd;
    if (change.kind != Change::Kind::kSet && !type.IsNumber() && (adds || !type.IsTime())) {
      return InvalidArgument("`{}` needs a number{}, but the column `{}` has the type {}",
                             change.KindName(), adds ? "" : ", a date or a timestamp",
                             change.column, typed_[column].declared);
    }
    const absl::Status fits =
        adds ? CheckDelta(change.text, type) : SpelledText(change.text, type).status();
    return fits.ok() ? fits : Unfit(column, Quote(change.text), fits);
  }

  absl::StatusOr<std::string> Apply(size_t column, const Change& change,
                                    std::optional<std::string_view> current) const override {
    const ColumnType& type = typed_[column].type;
    if (change.kind == Change::Kind::kAdd) {
      absl::StatusOr<std::string> sum = AddNumbers(current.value_or("0"), change.text, type);
      if (sum.ok()) return sum;
      return Unfit(
          column,
          fmt::format("the sum of {} and {}", Quote(current.value_or("0")), Quote(change.text)),
          sum.status());
    }
    WEIR_ASSIGN_OR_RETURN(std::string given, SpelledText(change.text, type));
    if (change.kind == Change::Kind::kSet || !current) return given;
    const absl::StatusOr<std::string> held = SpelledText(*current, type);
    if (!held.ok()) return Unfit(column, "its value " + Quote(*current), held.status());
    const bool wins = change.kind == Change::Kind::kMax ? IsLower(*held, given, type)
                                                        : IsLower(given, *held, type);
    return wins ? given : std::string(*current);
  }

 private:
  absl::Status Unfit(size_t column, std::string_view what, const absl::Status& why) const {
    return DoesNotFit(what, typed_[column], why);
  }

  const std::vector<sql::Column> typed_;
};

}  // namespace

std::shared_ptr<const RowSchema> MakeRowSchema(std::vector<Column> columns, bool owns_rows,
                                               size_t max_bytes) {
  auto rows = std::make_shared<TypedRows>(std::move(columns));
  rows->owns_rows = owns_rows;
  rows->max_bytes = max_bytes;
  return rows;
}

}  // namespace weir::sql
