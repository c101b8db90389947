#pragma once

#include <map>
#include <string>
#include <vector>

#include "tests/simulation/history.h"
#include "tests/support/fake_database.h"

namespace weir::test {

// All that clients and the store have seen of some keys, and the verdict on it.
class Ledger {
 public:
  // This is what a Get has answered.
  struct Reading {
    Value value;
    uint64_t version = 0;
    uint64_t returned = 0;
  };

  struct Key {
    std::string store;
    std::string name;
    FakeDatabase* database = nullptr;
    KeyHistory history;
    size_t stored_before = 0;  // The store's writes that came before this history.
    Value last_seen;           // For conditions that have a chance.
    Reading reading;           // It is not always the last, so that old versions are tried too.
  };

  void AddKey(std::string store, std::string name, FakeDatabase& database);
  std::deque<Key>& keys() { return keys_; }

  uint64_t Moment() { return ++moment_; }
  // Adds an event that is called now.
  Event& Open(Key& key, Event event);
  // A Flush that was called at `called` has succeeded: what the store now has must have been the
  // key's value at some moment since.
  void SeeStore(Key& key, uint64_t called, const Event* after = nullptr);
  // A cache has started, so no write of unknown fate can still take effect, but for those to be
  // tried again.
  void CloseUnknown(const std::vector<const Event*>& retried);

  // Checks every history. Writes may then be lost: each key needs a Restart().
  absl::Status Check();
  void Restart(Key& key, Value initial);
  // Over all histories: that no put reached the store after one that began when it had ended.
  absl::Status CheckStoreOrder() const;

  uint64_t checked() const { return checked_; }
  uint64_t undecided() const { return undecided_; }
  // Differs between runs that differ in anything that a client saw.
  uint64_t digest() const { return digest_; }

 private:
  std::deque<Key> keys_;
  uint64_t moment_ = 0;
  uint64_t checked_ = 0;
  uint64_t undecided_ = 0;
  uint64_t digest_ = 0;
  std::map<Value, std::pair<uint64_t, uint64_t>> puts_;  // When each was called, and returned.
};

}  // namespace weir::test
