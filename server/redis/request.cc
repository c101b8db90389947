#include "server/redis/request.h"

#include <array>

#include "server/redis/program.h"

namespace weir::redis {

ProgramBuilder::ProgramBuilder(bool resp3, bool is_transaction)
    : resp3_(resp3),
      is_transaction_(is_transaction),
      program_(BeginProgram(resp3, is_transaction)) {}

uint32_t ProgramBuilder::NumberOf(Location key) {
  const auto next = static_cast<uint32_t>(operations_.size());
  if (next > 0) {
    if (operations_[0].store == key.store && operations_[0].key == key.key) return 0;
    const auto [found, is_new] = numbers_.try_emplace({key.store, key.key}, next);
    if (!is_new) return found->second;
  }
  operations_.push_back({.kind = Operation::Kind::kInspect, .store = key.store, .key = key.key});
  uses_.emplace_back();
  return next;
}

void ProgramBuilder::Add(const Command& command, Arguments arguments,
                         std::span<const Location> keys) {
  const bool blind = command.is_blind != nullptr && command.is_blind(arguments);
  last_keys_.clear();
  for (const Location& key : keys) {
    const uint32_t number = last_keys_.emplace_back(NumberOf(key));
    Use& use = uses_[number];
    use.overwritten |= blind;
    use.reads |= !use.overwritten;
    if (!command.Has(Command::kWrites)) continue;
    use.decides |= !use.overwritten && !command.Has(Command::kErases);
    operations_[number].kind = Operation::Kind::kRun;
  }
  AppendStep(program_, arguments, last_keys_);
}

void ProgramBuilder::Watch(Location key, const std::string& version) {
  Operation& operation = operations_[NumberOf(key)];
  operation.condition = Operation::Condition::kIfVersion;
  operation.expected = version;
}

void ProgramBuilder::AddKnownReply(std::string_view reply) { AppendKnownReply(program_, reply); }

void ProgramBuilder::Finish(Request& request) && {
  request.text = std::move(program_);
  if (operations_.empty()) return;
  for (size_t i = 0; i < operations_.size(); ++i) {
    operations_[i].must_read = uses_[i].reads;
    operations_[i].tolerates_stale = !uses_[i].decides;
  }
  operations_[0].value = request.text;
  if (operations_.size() == 1) {
    request.kind = Request::Kind::kOneKey;
    request.plain.operation = operations_[0];
    return;
  }
  request.kind = Request::Kind::kSeveralKeys;
  Request::Extra& extra = request.MakeExtra();
  extra.operations.assign(operations_.begin(), operations_.end());
  if (!is_transaction_ && request.command->Has(Command::kSplits)) {
    std::string& of_one_key = extra.texts.emplace_front(BeginProgram(resp3_, false));
    AppendStep(of_one_key, std::array<std::string_view, 2>{request.command->name},
               std::array<uint32_t, 1>{0});
    for (const uint32_t number : last_keys_) {
      extra.split.emplace_back(operations_[number]).value = of_one_key;
    }
  }
  request.bytes += sizeof(Operation) * (extra.operations.size() + extra.split.size());
}

}  // namespace weir::redis
