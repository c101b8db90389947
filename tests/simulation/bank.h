#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tests/support/node.h"

namespace weir::test {

// Moves amounts between some counters in atomic batches, and reads them all in others. Their sum
// must never be seen to change, whatever fails.
class Bank {
 public:
  static constexpr size_t kAccounts = 5;

  Bank(EventLoop& loop, Node& node, uint64_t seed) : loop_(loop), node_(node), random_(seed) {}

  // Sometimes begins a transfer or an audit.
  void Act();
  // Waits for an audit, if the stores' modes allow one.
  absl::Status Audit();
  // Writes that had no journal may have been lost, so the next audit finds the sum anew.
  void ForgetSum() { sum_.reset(); }
  // The cache is dead, so no call in flight will be answered.
  void Disconnected() { in_flight_ = 0; }

  bool idle() const { return in_flight_ == 0; }
  uint64_t transfers() const { return transfers_; }
  const absl::Status& surprise() const { return surprise_; }

 private:
  bool IsOpen() const;
  Operation OnAccount(size_t account, Operation op) const;
  std::vector<Operation> ReadAll() const;
  void CheckSum(const std::vector<Result>& results);
  void Transfer();

  EventLoop& loop_;
  Node& node_;
  Random random_;
  std::optional<int64_t> sum_ = 0;
  size_t in_flight_ = 0;
  uint64_t transfers_ = 0;
  absl::Status surprise_;
};

}  // namespace weir::test
