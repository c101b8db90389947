#include "tests/simulation/ledger.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/status.h"

namespace weir::test {

void Ledger::AddKey(std::string store, std::string name, FakeDatabase& database) {
  const Value initial = Value::Parse(database.Get(name));
  keys_.push_back({.store = std::move(store),
                   .name = std::move(name),
                   .database = &database,
                   .history = {.initial = initial}});
}

Event& Ledger::Open(Key& key, Event event) {
  event.called = Moment();
  return key.history.events.emplace_back(event);
}

void Ledger::SeeStore(Key& key, uint64_t called, const Event* after) {
  key.history.events.push_back({.value = Value::Parse(key.database->Get(key.name)),
                                .fate = Event::Fate::kDone,
                                .called = called,
                                .returned = Moment(),
                                .after = after});
}

void Ledger::CloseUnknown(const std::vector<const Event*>& retried) {
  for (Key& key : keys_) {
    for (Event& event : key.history.events) {
      if (event.returned == Event::kOpen &&
          std::find(retried.begin(), retried.end(), &event) == retried.end()) {
        event.returned = Moment();
      }
    }
  }
}

absl::Status Ledger::Check() {
  for (Key& key : keys_) {
    const std::vector<FakeDatabase::Value>& writes = key.database->writes[key.name];
    key.history.stored.clear();
    std::transform(writes.begin() + static_cast<ptrdiff_t>(key.stored_before), writes.end(),
                   std::back_inserter(key.history.stored), Value::Parse);
    const Verdict verdict = Judge(key.history);
    ++(verdict == Verdict::kUndecided ? undecided_ : checked_);
    if (verdict == Verdict::kNotLinearizable) {
      return Internal("the history of {}/{} is not linearizable:\n{}", key.store, key.name,
                      Describe(key.history));
    }
    for (const Event& event : key.history.events) {
      if (event.kind == Operation::Kind::kPut && event.value.number % kValueSpacing == 0) {
        puts_.try_emplace(event.value, event.called, event.returned);
      }
      digest_ = Checksum(std::to_string(event.value.number + event.sum), digest_ + event.returned);
    }
  }
  return absl::OkStatus();
}

void Ledger::Restart(Key& key, Value initial) {
  key.history = {.initial = initial};
  key.stored_before = key.database->writes[key.name].size();
}

absl::Status Ledger::CheckStoreOrder() const {
  for (const Key& key : keys_) {
    uint64_t latest_call = 0;
    for (const FakeDatabase::Value& text : key.database->writes[key.name]) {
      const auto put = puts_.find(Value::Parse(text));
      if (put == puts_.end() || !text) continue;
      if (put->second.second < latest_call) {
        return Internal("the store went back to {} for {}", put->first.number, key.name);
      }
      latest_call = std::max(latest_call, put->second.first);
    }
  }
  return absl::OkStatus();
}

}  // namespace weir::test
