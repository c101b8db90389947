#include "tests/simulation/bank.h"

#include <algorithm>
#include <array>

#include "base/status.h"

namespace weir::test {
namespace {

constexpr std::array<std::string_view, Bank::kAccounts> kAccountNames = {"a1", "a2", "a3", "a70",
                                                                         "b"};

bool AllSucceeded(const Results& results) {
  return results.ok() && std::ranges::all_of(*results, &absl::Status::ok, &Result::status);
}

}  // namespace

bool Bank::IsOpen() const {
  return std::ranges::all_of(node_.stores(), [](const Node::Attachment& store) {
    return store.options.mode == StoreMode::kWriteBack;
  });
}

Operation Bank::OnAccount(size_t account, Operation op) const {
  op.key = kAccountNames[account];
  return In(node_.stores()[account % node_.stores().size()].options.name, op);
}

std::vector<Operation> Bank::ReadAll() const {
  std::vector<Operation> gets(kAccounts);
  for (size_t account = 0; account < kAccounts; ++account) gets[account] = OnAccount(account, {});
  return gets;
}

void Bank::CheckSum(const std::vector<Result>& results) {
  int64_t sum = 0;
  for (const Result& result : results) {
    if (result.item.found()) sum += std::stoll(std::string(result.item.value()));
  }
  if (sum_.value_or(sum) != sum) {
    surprise_.Update(Internal("the accounts add up to {}, not {}", sum, *sum_));
  }
  sum_ = sum;
}

void Bank::Act() {
  if (in_flight_ >= 3 || !IsOpen() || !random_.Percent(15)) return;
  ++in_flight_;
  if (random_.Percent(70)) return Transfer();
  node_.Execute(ReadAll(), {.atomic = true}, [this](const Results& results) {
    --in_flight_;
    if (AllSucceeded(results)) CheckSum(*results);
  });
}

// Some have a condition that cannot hold, between their two halves.
void Bank::Transfer() {
  const auto amount = static_cast<int64_t>(random_.Between(1, 50));
  std::vector operations = {OnAccount(random_.Below(kAccounts), IncrementOp("", -amount)),
                            OnAccount(random_.Below(kAccounts), IncrementOp("", amount))};
  const bool doomed = random_.Percent(15);
  if (doomed) {
    operations.insert(operations.begin() + 1,
                      OnAccount(random_.Below(kAccounts), PutIfOp("", "never", "0")));
  }
  CallOptions options{.atomic = true};
  if (random_.Percent(10)) {
    options.deadline = loop_.Now() + random_.Delay(std::chrono::milliseconds(2));
  }
  node_.Execute(operations, options, [this, doomed](const Results& results) {
    --in_flight_;
    if (!results.ok() || !results->front().status.ok()) return;
    ++transfers_;
    if (doomed || !AllSucceeded(results)) surprise_.Update(Internal("half a transfer succeeded"));
  });
}

absl::Status Bank::Audit() {
  if (!IsOpen()) return absl::OkStatus();
  WEIR_ASSIGN_OR_RETURN(const auto results, node_.Wait(node_.Begin(ReadAll(), {.atomic = true})));
  for (const Result& result : results) WEIR_RETURN_IF_ERROR(Annotate(result.status, "an audit"));
  CheckSum(results);
  return surprise_;
}

}  // namespace weir::test
