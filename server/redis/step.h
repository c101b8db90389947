#pragma once

#include "base/change.h"
#include "base/program.h"
#include "server/redis/command.h"
#include "server/redis/reply.h"

namespace weir::redis {

struct ScriptLimits {
  uint64_t instructions;
  uint64_t memory;
};

// What a key holds.
struct Held {
  explicit operator bool() const { return found; }
  std::string_view value() const { return item.value(); }

  Item item;  // A row is a list of changes.
  Expiry expiry = kNoExpiry;
  bool found = false;  // A row counts only if one of its columns is not NULL.
};

// One command of a program, as it runs. Its methods number the command's own keys from 0.
struct Step {
  // Runs the command. If that fails, it has written nothing and its reply is the error.
  absl::Status Run();

  bool HasRows(size_t key = 0) const { return transaction.HasRows(keys[key]); }
  absl::StatusOr<Result> Do(const Operation& operation, size_t key = 0);

  // The first two fail with the wrong kind of store.
  absl::StatusOr<Held> GetString(size_t key = 0);
  absl::StatusOr<Held> GetRow(size_t key = 0);
  absl::StatusOr<Held> Get(size_t key = 0) { return HasRows(key) ? GetRow(key) : GetString(key); }

  // A deadline that has passed deletes the key, in these two.
  absl::Status Put(std::string_view value, Expiry expiry, size_t key = 0);
  absl::Status SetExpiry(Expiry expiry, size_t key = 0);
  absl::Status Delete(size_t key = 0);
  // Gives the row as it then is.
  absl::StatusOr<Item> UpdateRow(std::span<const Change> changes, size_t key = 0);

  const Command& command;
  Arguments arguments;
  std::span<const uint32_t> keys;  // These are their numbers in `transaction`.
  Transaction& transaction;
  Reply& reply;
  const ScriptLimits& limits;
  bool in_script = false;
};

// Gives the columns of a row that are not NULL. They point into it.
std::vector<Change> FieldsOf(const Item& row);

// Says how a command gives a time.
struct TimeUnit {
  int64_t milliseconds;
  bool absolute;
};
inline constexpr TimeUnit kSeconds = {1000, false};
inline constexpr TimeUnit kMilliseconds = {1, false};
inline constexpr TimeUnit kAtSecond = {1000, true};
inline constexpr TimeUnit kAtMillisecond = {1, true};

absl::StatusOr<Expiry> ParseExpiry(const Step& step, std::string_view text, TimeUnit unit,
                                   bool must_be_positive);
// Gives a time to live that a plain operation takes, or nothing.
std::optional<uint64_t> PlainTtl(std::string_view text, TimeUnit unit);

// These compute and print as INCRBYFLOAT does.
std::optional<long double> ParseFloat(std::string_view text);
absl::StatusOr<std::string> FormatFloat(long double number);

absl::StatusOr<int64_t> CheckedSum(int64_t number, int64_t delta);

}  // namespace weir::redis
