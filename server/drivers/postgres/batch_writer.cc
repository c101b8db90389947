#include "server/drivers/postgres/batch_writer.h"

#include <algorithm>
#include <deque>
#include <map>
#include <numeric>
#include <random>

#include "base/status.h"
#include "server/drivers/postgres/errors.h"
#include "server/drivers/postgres/guard.h"
#include "server/drivers/postgres/write_statement.h"

namespace weir::postgres {
namespace {

using std::chrono::milliseconds;

// Below the default deadlock_timeout, so that the batch gives way before the application does.
constexpr Duration kLongestLockWait = milliseconds(500);
constexpr Duration kShortestLockWait = milliseconds(1);
// Halves would cost twice as many statements as records, where many records fail.
constexpr size_t kPartsPerSplit = 16;
constexpr size_t kGroupsPerRound = 128;
// A row that stays locked is in batch after batch. After one has waited for it in vain, those that
// follow within this time do not.
constexpr Duration kTimeWithoutLockWaits = std::chrono::seconds(5);

class BatchWriter {
 public:
  BatchWriter(Session& session, const Opened& opened, WriteState& state,
              const std::vector<Item>& items)
      : session_(session), opened_(opened), state_(state), items_(items) {}

  // A deferred constraint refuses a record only at the commit.
  Store::Written Write(const Fence& fence, bool waits) {
    Begin();
    WaitForLocks(waits ? std::min(kLongestLockWait, session_.TimeLeft() / 4) : kShortestLockWait);
    absl::Status status = WriteWhole();
    if (status.ok()) {
      WEIR_RETURN_IF_ERROR(PassFence(fence));
      status = session_.Commit();
    }
    if (!status.ok() && !absl::IsUnavailable(status)) {
      met_obstacle_ = IsObstacle(status);
      session_.RollBack();
      Begin();
      WEIR_RETURN_IF_ERROR(Isolate());
      WEIR_RETURN_IF_ERROR(PassFence(fence));
      status = session_.Commit();
    }
    WEIR_RETURN_IF_ERROR(status);
    return std::move(outcomes_);
  }

  bool met_obstacle() const { return met_obstacle_; }

 private:
  using Group = std::vector<size_t>;  // It has indexes of `items_`, in the order of their keys.

  void Begin() {
    // In one order, two stores that share rows seldom deadlock, and index pages are visited in
    // turn.
    Group all(items_.size());
    std::iota(all.begin(), all.end(), 0);
    std::ranges::sort(all, {}, [&](size_t index) { return items_[index].key(); });
    writes_.clear();
    for (const Item& item : items_)
      writes_.emplace_back(item, opened_.shape, opened_.table.settings());
    pending_.clear();
    Add(all);
    outcomes_.assign(items_.size(), absl::OkStatus());

    // A COMMIT that got no answer may still be on its way, and its transaction holds `turn_`.
    // Waiting here also keeps a second one from joining it in a wait for standbys, which no timeout
    // ends.
    session_.BeginTransaction();
    session_.Queue(PassGuard(opened_.table.name()));
    session_.Queue({"SAVEPOINT turn"});
    session_.Queue({"SELECT pg_advisory_xact_lock($1)", {turn_}});
    session_.Queue({"ROLLBACK TO turn"});
    session_.Queue({"RELEASE turn"});
  }

  // Adds the writes as one group, or as several if they have too many forms for one statement.
  void Add(const Group& writes) {
    const size_t first = pending_.size();
    std::map<std::string, size_t> numbers;
    for (const size_t index : writes) {
      const size_t number = numbers.emplace(FormOf(writes_[index]), numbers.size()).first->second;
      const size_t group = first + number / WriteStatement::MaxForms(opened_.table);
      pending_.resize(std::max(pending_.size(), group + 1));
      pending_[group].push_back(index);
    }
  }

  void WaitForLocks(Duration longest) {
    const auto timeout = std::chrono::ceil<milliseconds>(std::max(longest, kShortestLockWait));
    session_.Queue({fmt::format("SET LOCAL lock_timeout = {}", timeout.count())});
  }

  // The turn must be known to be held before the COMMIT is sent. A fence has a round trip anyway.
  absl::Status PassFence(const Fence& fence) {
    session_.Queue({"SET LOCAL lock_timeout TO DEFAULT"});
    if (fence.kind != Fence::Kind::kEpoch) session_.Queue({std::string(kAwaitStandbys)});
    Statement take_turn{"SELECT pg_advisory_xact_lock($1)", {turn_}};
    if (fence.kind == Fence::Kind::kNone) return session_.Run(std::move(take_turn));
    session_.Queue(std::move(take_turn));
    return opened_.claims.PassFence(session_, fence);
  }

  absl::Status WriteWhole() {
    for (; !pending_.empty(); pending_.pop_front()) {
      WriteStatement statement = StatementFor(pending_.front());
      WEIR_ASSIGN_OR_RETURN(const Result result, session_.Query(statement.Take()));
      NoteWritten(pending_.front(), statement.OutcomesIn(result));
    }
    return absl::OkStatus();
  }

  // What fails a write of no records is the store's fault. That write also waits for a lock on the
  // whole table. A third of the time is kept for the commit.
  absl::Status Isolate() {
    WEIR_RETURN_IF_ERROR(session_.Run(StatementFor({}).Take()));
    WaitForLocks(kShortestLockWait);
    const Duration reserve = session_.TimeLeft() / 3;
    bool looked_for_locks = false;
    while (!pending_.empty() && session_.TimeLeft() > reserve) {
      const bool look = met_obstacle_ && !std::exchange(looked_for_locks, true);
      WEIR_RETURN_IF_ERROR(look ? SetAsideLocked() : TryRound());
    }
    const absl::Status untried = absl::AbortedError(
        "so many records of its batch failed that `timeout` left no time for it");
    for (const Group& group : pending_) {
      for (const size_t index : group) outcomes_[index] = untried;
    }
    return absl::OkStatus();
  }

  // In a fixed order, each retry would run out of time before the same innocent records.
  absl::Status TryRound() {
    std::ranges::shuffle(pending_, std::minstd_rand(std::random_device()()));
    std::vector<WriteStatement> made;
    std::vector<Statement> statements;
    for (size_t i = 0; i < std::min(pending_.size(), kGroupsPerRound); ++i) {
      statements.push_back(made.emplace_back(StatementFor(pending_[i])).Take());
    }
    WEIR_ASSIGN_OR_RETURN(const auto results, session_.TryEach(std::move(statements)));
    for (size_t i = 0; i < results.size(); ++i) {
      const Group& group = pending_.front();
      results[i].ok() ? NoteWritten(group, made[i].OutcomesIn(*results[i]))
                      : NoteFailed(group, results[i].status());
      pending_.pop_front();
    }
    return absl::OkStatus();
  }

  // One statement finds the locked rows, where each would otherwise cost one, and a wait.
  absl::Status SetAsideLocked() {
    Group asked;
    std::vector<std::string> keys;
    for (const Group& group : pending_) asked.insert(asked.end(), group.begin(), group.end());
    for (const size_t index : asked) keys.emplace_back(items_[index].key());
    ++state_.statements;
    WEIR_ASSIGN_OR_RETURN(const auto results, session_.TryEach({opened_.table.FindLocked(keys)}));
    const absl::StatusOr<Result>& locked = results.front();
    for (int row = 0; locked.ok() && row < locked->rows(); ++row) {
      outcomes_[asked.at(locked->Integer(row, 0) - 1)] =
          absl::AbortedError("another session has locked its row");
    }
    for (Group& group : pending_) {
      std::erase_if(group, [&](size_t index) { return absl::IsAborted(outcomes_[index]); });
    }
    std::erase(pending_, Group());
    return absl::OkStatus();
  }

  WriteStatement StatementFor(const Group& group) {
    ++state_.statements;
    std::vector<const sql::RowWrite*> writes;
    writes.reserve(group.size());
    for (const size_t index : group) writes.push_back(&writes_[index]);
    return {opened_.table, writes};
  }

  // A row that another session deleted during the statement looks as if its write had been ignored,
  // so such a write is made once more.
  void NoteWritten(const Group& group, const std::vector<WriteStatement::Outcome>& outcomes) {
    Group again;
    for (size_t i = 0; i < group.size(); ++i) {
      sql::RowWrite& write = writes_[group[i]];
      absl::Status& outcome = outcomes_[group[i]];
      const bool first_try = std::exchange(outcome, absl::OkStatus()).ok();
      if (outcomes[i] == WriteStatement::Outcome::kIgnored) {
        outcome = sql::IgnoredWrite();
        if (first_try && !write.inserts()) again.push_back(group[i]);
      } else if (outcomes[i] == WriteStatement::Outcome::kNoRow) {
        outcome = write.AfterMissingRow(opened_.shape, opened_.table.settings());
        if (outcome.ok()) again.push_back(group[i]);
      }
    }
    Add(again);
  }

  void NoteFailed(const Group& group, const absl::Status& error) {
    met_obstacle_ = met_obstacle_ || IsObstacle(error);
    if (group.size() == 1) {
      outcomes_[group.front()] =
          absl::IsInvalidArgument(error) ? error : absl::AbortedError(error.message());
      return;
    }
    const size_t parts = std::min(group.size(), kPartsPerSplit);
    const auto start_of = [&](size_t part) {
      return group.begin() + static_cast<ptrdiff_t>(group.size() * part / parts);
    };
    for (size_t part = 0; part < parts; ++part) {
      pending_.emplace_back(start_of(part), start_of(part + 1));
    }
  }

  Session& session_;
  const Opened& opened_;
  WriteState& state_;
  const Parameter turn_ = Parameter::Number(state_.turn);
  const std::vector<Item>& items_;
  std::vector<sql::RowWrite> writes_;  // These are by item.
  std::deque<Group> pending_;          // These have no outcome yet.
  std::vector<absl::Status> outcomes_;
  bool met_obstacle_ = false;
};

}  // namespace

Store::Written WriteBatch(Session& session, const Opened& opened, WriteState& state,
                          const std::vector<Item>& items, const Fence& fence) {
  BatchWriter writer(session, opened, state, items);
  const bool waits = SteadyNow() >= state.waits_from;
  Store::Written written = writer.Write(fence, waits);
  if (waits && writer.met_obstacle()) state.waits_from = SteadyNow() + kTimeWithoutLockWaits;
  return written;
}

}  // namespace weir::postgres
