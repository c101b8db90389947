#pragma once

#include <array>
#include <string>
#include <vector>

#include "tests/support/node.h"

namespace weir::test {

// Writes some keys with and without deadlines, one call at a time for each, and checks every Get
// and Scan of them against the wall clock, which may step either way.
class Leases {
 public:
  static constexpr size_t kKeys = 6;

  Leases(EventLoop& loop, Node& node, uint64_t seed) : loop_(loop), node_(node), random_(seed) {}

  // Sometimes begins a call.
  void Act();
  // It must be called just before and just after the wall clock is stepped.
  void SeeClock();
  // The cache is dead, so no call in flight will be answered.
  void Disconnected();
  // Writes may have been lost, so nothing is known of a key until it is written again.
  void ForgetValues();

  bool idle() const;
  uint64_t expiries_seen() const { return expiries_seen_; }
  const absl::Status& surprise() const { return surprise_; }

 private:
  struct Span {
    Expiry first = kNoExpiry;
    Expiry last = kNoExpiry;
  };

  // This is a value that a key may have.
  struct Lease {
    std::string value;
    Span deadline;
    bool may_have_expired = false;
  };

  struct Key {
    std::vector<Lease> possible;
    bool may_be_missing = true;
    bool unknown = false;
    std::optional<Operation> call;
    std::string value;  // The call refers to this.
    Span clock;         // The clock has shown these times during the call.
  };

  static std::string NameOf(size_t key) { return "t" + std::to_string(key); }
  void Begin(Key& key, const Operation& op);
  void End(Key& key, const Result& result);
  void CheckRead(Key& key, std::optional<std::string_view> value);
  void ScanFrom(const std::string& cursor, const std::vector<size_t>& keys,
                std::multimap<std::string, std::string> listed);

  EventLoop& loop_;
  Node& node_;
  Random random_;
  std::array<Key, kKeys> keys_;
  uint64_t last_value_ = 0;
  uint64_t expiries_seen_ = 0;
  absl::Status surprise_;
};

}  // namespace weir::test
