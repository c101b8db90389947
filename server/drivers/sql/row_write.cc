#include "server/drivers/sql/row_write.h"

#include "base/status.h"

namespace weir::sql {

RowWrite::RowWrite(Item written, const Shape& shape, const TableSettings& settings)
    : item(std::move(written)), expiry(item.found() ? item.expiry() : kNoExpiry) {
  const bool own = settings.owns_rows();
  if (!item.found()) {
    action = own ? Action::kDelete : Action::kClear;
    row = {.deadline_changed = !own};
    row.cells.resize(shape.values.size(), {.changed = !own});
  } else if (shape.rows) {
    row = Row::Parse(item.value(), shape.values.size());
    action = own && row.is_new ? Action::kUpsert : Action::kUpdate;
    if (own && row.replaces) action = Action::kReplace;
  } else {
    action = own ? Action::kUpsert : Action::kUpdate;
    row = {.cells = {{item.value(), true}}, .deadline_changed = true};
  }
  row.deadline_changed &= shape.expires.has_value();
}

absl::Status RowWrite::AfterMissingRow(const Shape& shape, const TableSettings& settings) {
  if (settings.missing_row == MissingRow::kDrop) return absl::NotFoundError("no row has this key");
  if (!settings.owns_rows()) {
    return InvalidArgument("no row has this key, and `rows: existing` inserts none");
  }
  if (settings.missing_row)
    return InvalidArgument("its row has gone, and `missing_row` is `reject`");
  action = Action::kUpsert;
  for (Row::Cell& cell : row.cells) cell.changed |= cell.text || !row.guessed;
  row.deadline_changed = shape.expires.has_value();
  return absl::OkStatus();
}

absl::Status IgnoredWrite() {
  return InvalidArgument("a trigger, policy or conflict clause ignored the write");
}

}  // namespace weir::sql
