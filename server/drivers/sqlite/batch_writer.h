#pragma once

#include <vector>

#include "server/drivers/sqlite/table.h"

namespace weir::sqlite {

// Writes one batch, so that a record which fails keeps no other out. Mostly that takes one
// transaction. However many records fail, each is run about three times at most.
class BatchWriter {
 public:
  // How each transaction begins and ends. `begin` takes the write lock and passes the fence.
  struct Transactions {
    absl::FunctionRef<absl::Status()> begin;
    absl::FunctionRef<absl::Status()> commit;
  };

  // The arguments must outlive it.
  BatchWriter(Database& database, const Table& table, Transactions transactions,
              const std::vector<Item>& items, const CallLimit& limit);

  // As Store::Write().
  Store::Written Write() &&;

 private:
  absl::Status Begin();
  absl::Status TryAll();
  absl::Status WriteInRuns();
  absl::StatusOr<size_t> WriteUntilFailure(size_t first, size_t end);
  absl::Status WriteItem(size_t index);

  Database& database_;
  const Table& table_;
  const Transactions transactions_;
  const std::vector<Item>& items_;
  const CallLimit& limit_;
  std::vector<absl::Status> outcomes_;  // An item is OK until it fails, and is then passed over.
  size_t failures_ = 0;
  bool committed_ = false;
};

}  // namespace weir::sqlite
