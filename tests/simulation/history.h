#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "base/key_value.h"

namespace weir::test {

// Puts write different multiples of this, so that increments never make the value of another put.
inline constexpr int64_t kValueSpacing = 100'000;

// Every value in a simulation is a number, written with as many leading zeros as make its size.
struct Value {
  static Value Parse(const std::optional<std::string>& text);
  static Value Of(const Item& item);
  std::string Text() const;

  bool found = false;
  int64_t number = 0;
  size_t size = 0;

  friend auto operator<=>(const Value&, const Value&) = default;
};

// One operation on one key, from its first try to its last answer.
struct Event {
  enum class Fate : uint8_t { kDone, kNotDone, kUnknown };
  static constexpr uint64_t kOpen = UINT64_MAX;

  Operation::Kind kind = Operation::Kind::kGet;
  Operation::Condition condition = Operation::Condition::kNone;
  Value value;  // Written by a Put; answered by a Get.
  Value expected;
  int64_t delta = 0;
  bool applied = false;  // The answers of a Put and of an Increment.
  int64_t sum = 0;

  Fate fate = Fate::kUnknown;
  uint64_t called = 0;  // It took effect, if at all, between these two moments.
  uint64_t returned = kOpen;
  const Event* after = nullptr;  // It took effect after this one, if that is kDone.
};

struct KeyHistory {
  Value initial;
  std::deque<Event> events;
  std::vector<Value> stored;  // What the store was given, in order.
};

// Whether the events can be put in one order, true to their moments, in which every answer is what
// a plain variable would give, and the stored values come in that same order.
// The search can take exponential time: it gives up, rarely, with kUndecided.
enum class Verdict : uint8_t { kLinearizable, kNotLinearizable, kUndecided };
Verdict Judge(const KeyHistory& history);

std::string Describe(const KeyHistory& history);

}  // namespace weir::test
