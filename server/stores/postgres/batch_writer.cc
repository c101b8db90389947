#include "server/stores/postgres/batch_writer.h"

#include <algorithm>
#include <numeric>
#include <random>

#include "base/status.h"
#include "base/text.h"

namespace weir::postgres {
namespace {

// Below the default deadlock_timeout, so that the batch gives way before the application does.
constexpr const char* kWaitForRows = "SET LOCAL lock_timeout = '500ms'";
constexpr const char* kWaitForNoRow = "SET LOCAL lock_timeout = '5ms'";
// When so many records have failed without being refused, the fault is hardly theirs alone.
constexpr size_t kMaxStuck = 16;

}  // namespace

// In one order, two stores that share rows seldom deadlock, and index pages are visited in turn.
BatchWriter::BatchWriter(Session& session, const Opened& opened, uint64_t turn,
                         const std::vector<Item>& items)
    : session_(session),
      opened_(opened),
      turn_(Parameter::Number(turn)),
      positions_(items.size()),
      outcomes_(items.size()) {
  std::iota(positions_.begin(), positions_.end(), 0);
  std::ranges::sort(positions_, {}, [&](size_t position) { return items[position].key(); });
  for (const size_t position : positions_) items_.push_back(items[position]);
}

// A deferred constraint refuses a record only at the commit.
Store::Written BatchWriter::Write(const Fence& fence, bool patient) {
  Begin(patient ? kWaitForRows : kWaitForNoRow);
  const absl::Status written = WriteRange(0, items_.size());
  absl::Status status = written.ok() ? Commit(fence) : written;
  if (absl::IsInvalidArgument(status) || (!written.ok() && session_.connected())) {
    session_.RollBack();
    Begin(kWaitForNoRow);
    WEIR_RETURN_IF_ERROR(Isolate(0, items_.size()));
    if (stuck_ > 0 && stuck_ == items_.size()) {
      return absl::Status(status.code(), outcomes_.front().message());
    }
    status = Commit(fence);
  }
  WEIR_RETURN_IF_ERROR(status);
  return std::move(outcomes_);
}

// A COMMIT that got no answer may still be on its way. Its transaction holds `turn_`.
void BatchWriter::Begin(const char* set_patience) {
  session_.BeginTransaction();
  session_.Queue({"SELECT pg_advisory_lock($1), pg_advisory_unlock($1)", {turn_}});
  session_.Queue({set_patience});
}

absl::Status BatchWriter::Commit(const Fence& fence) {
  session_.Queue({"SET LOCAL lock_timeout TO DEFAULT"});
  // The lock must be known to be held before the COMMIT is sent. A fence has a round trip anyway.
  Statement take_turn{"SELECT pg_advisory_xact_lock($1)", {turn_}};
  if (fence.kind == Fence::Kind::kNone) {
    WEIR_RETURN_IF_ERROR(session_.Run(std::move(take_turn)));
  } else {
    session_.Queue(std::move(take_turn));
    WEIR_RETURN_IF_ERROR(opened_.claims.PassFence(session_, fence));
  }
  return session_.Run({"COMMIT"});
}

absl::Status BatchWriter::WriteRange(size_t first, size_t count) {
  if (count == 0) return absl::OkStatus();
  ++statements_;
  WEIR_ASSIGN_OR_RETURN(std::vector<absl::Status> outcomes,
                        opened_.table.Write(session_, std::span(items_).subspan(first, count)));
  for (size_t i = 0; i < count; ++i) {
    // A row that another session deleted during the statement looks like an ignored Delete.
    const bool doubtful = !outcomes[i].ok() && !items_[first + i].found();
    outcomes_[positions_[first + i]] = std::move(outcomes[i]);
    if (doubtful) WEIR_RETURN_IF_ERROR(Repeat(first + i));
  }
  return absl::OkStatus();
}

absl::Status BatchWriter::Repeat(size_t index) {
  ++statements_;
  WEIR_ASSIGN_OR_RETURN(const std::vector<absl::Status> outcomes,
                        opened_.table.Write(session_, std::span(items_).subspan(index, 1)));
  outcomes_[positions_[index]] = outcomes.front();
  return absl::OkStatus();
}

// Checks deferred constraints too. A refusal leaves the transaction as it was.
absl::Status BatchWriter::TryRange(size_t first, size_t count) {
  session_.Queue({"SAVEPOINT part"});
  session_.Queue({"SET CONSTRAINTS ALL DEFERRED"});
  absl::Status status = WriteRange(first, count);
  if (status.ok()) status = session_.Run({"SET CONSTRAINTS ALL IMMEDIATE"});
  if (!status.ok()) session_.Queue({"ROLLBACK TO part"});
  session_.Queue({"RELEASE part"});
  return status;
}

// Halves a range that fails, until each record that causes it stands alone. One that is not
// refused for good is stuck: its row is locked, say, or makes a trigger fail.
absl::Status BatchWriter::Isolate(size_t first, size_t count) {
  absl::Status status = TryRange(first, count);
  if (status.ok() || !session_.connected() || count == 0) return status;
  const bool refused = absl::IsInvalidArgument(status);
  if (count == 1 || (!refused && stuck_ >= kMaxStuck)) {
    stuck_ += refused ? 0 : count;
    for (size_t i = first; i < first + count; ++i) {
      outcomes_[positions_[i]] =
          refused ? status
                  : Unavailable("{}, writing {}", MessageOf(status), Quote(items_[i].key()));
    }
    return absl::OkStatus();
  }
  // Either half may go first, or each retry would give up on the same innocent records.
  std::pair one(first, count / 2), other(first + count / 2, count - count / 2);
  if (std::random_device()() % 2 == 0) std::swap(one, other);
  WEIR_RETURN_IF_ERROR(Isolate(one.first, one.second));
  return Isolate(other.first, other.second);
}

}  // namespace weir::postgres
