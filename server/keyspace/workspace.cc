#include "server/keyspace/workspace.h"

#include "base/status.h"
#include "base/units.h"

namespace weir {
namespace {

// Undoing a write takes about so much memory, beside the value.
constexpr size_t kBytesPerUndo = 128;

}  // namespace

size_t Workspace::AddKey(StoreId store, std::string_view key, Facts facts) {
  facts.now = now_;
  slots_.push_back({catalog_.stores[store], key, std::move(facts)});
  return slots_.size() - 1;
}

void Workspace::Name(size_t number, const Operation& operation) {
  named_.push_back(number);
  slots_[number].writable |= operation.writes();
}

Result Workspace::RunProgram(std::string_view program) {
  const uint64_t version = SlotOf(0).facts.version;
  if (catalog_.interpreter == nullptr) return {FailedPrecondition("this cache runs no programs")};
  const absl::StatusOr<std::string> reply =
      catalog_.interpreter->Run(program, named_.size(), *this);
  if (reply.ok() && reply->size() <= kMaxValueBytes) {
    const Slot& first = SlotOf(0);
    return {.item = Item("", *reply),
            .applied = first.written,
            .number = std::ssize(first.facts.current.value()),
            .version = version};
  }
  UndoTo(0);
  return {reply.ok() ? InvalidArgument("the reply would be over {}", FormatBytes(kMaxValueBytes))
                     : reply.status()};
}

Item Workspace::TakeWritten(size_t number) {
  Slot& slot = slots_[number];
  return std::exchange(slot.written, false) ? slot.facts.current : Item();
}

absl::Status Workspace::Prepare(const Slot& slot, Operation& operation,
                                Spellings& spellings) const {
  operation.key = slot.key;
  WEIR_RETURN_IF_ERROR(ValidateStep(catalog_.limits, *slot.store, operation, spellings));
  if (operation.reads() && !slot.facts.current)
    return InvalidArgument("the program has not asked to read its key");
  if (!operation.writes()) return absl::OkStatus();
  if (!slot.writable) return InvalidArgument("the program has not asked to write its key");
  const size_t most = 2 * catalog_.limits.max_batch_bytes;
  if (undo_bytes_ <= most) return absl::OkStatus();
  return absl::ResourceExhaustedError(fmt::format(
      "one transaction or script may write {}, twice limits.max_batch_bytes", FormatBytes(most)));
}

// Deleting a key that is known to be missing would only cost the store a write.
Result Workspace::Run(size_t key, Operation operation) {
  Slot& slot = slots_[named_[key]];
  Spellings spellings;
  if (absl::Status valid = Prepare(slot, operation, spellings); !valid.ok())
    return {std::move(valid)};
  Decision decision = Decide(operation, slot.facts, *slot.store->schema);
  const Item& written = decision.written;
  const bool known_missing = slot.facts.current && !slot.facts.current.found() &&
                             slot.store->ownership != Ownership::kShared;
  if (!written || (!written.found() && known_missing)) return std::move(decision.result);
  undo_.emplace_back(named_[key], slot);
  undo_bytes_ += kBytesPerUndo + written.value().size();
  slot.facts = {.current = written, .now = now_, .erased = !written.found()};
  slot.written = true;
  return std::move(decision.result);
}

void Workspace::UndoTo(size_t savepoint) {
  for (; undo_.size() > savepoint; undo_.pop_back()) {
    slots_[undo_.back().first] = std::move(undo_.back().second);
  }
}

Decision DecideProgram(const Catalog& catalog, StoreId store, const Operation& op, Facts facts) {
  if (!ConditionHolds(op, facts)) return {.result = {ProgramConditionFailed()}};
  Workspace workspace(catalog, facts.now);
  workspace.Name(workspace.AddKey(store, op.key, std::move(facts)), op);
  return {workspace.RunProgram(op.value), workspace.TakeWritten(0)};
}

absl::Status ProgramConditionFailed() {
  return absl::AbortedError(
      "a key of the program has changed, or may have, since it had that version");
}

}  // namespace weir
