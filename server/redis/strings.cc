// The commands on strings and counters.

#include <algorithm>

#include "base/status.h"
#include "server/redis/step.h"

namespace weir::redis {
namespace {

// Holds the options of SET, or those of GETEX.
struct SetOptions {
  bool reads() const { return if_absent || if_present || get || keep_ttl; }

  bool if_absent = false;
  bool if_present = false;
  bool get = false;
  bool keep_ttl = false;
  bool persist = false;
  const TimeUnit* unit = nullptr;
  std::string_view time;
};

const TimeUnit* UnitOfOption(std::string_view word) {
  if (Is(word, "ex")) return &kSeconds;
  if (Is(word, "px")) return &kMilliseconds;
  if (Is(word, "exat")) return &kAtSecond;
  return Is(word, "pxat") ? &kAtMillisecond : nullptr;
}

std::optional<SetOptions> ParseSetOptions(Arguments words, bool of_set) {
  SetOptions options;
  for (size_t i = 0; i < words.size(); ++i) {
    const TimeUnit* const unit = UnitOfOption(words[i]);
    if (unit != nullptr && i + 1 < words.size() && (!options.unit || options.unit == unit)) {
      options.unit = unit;
      options.time = words[++i];
    } else if (of_set && Is(words[i], "nx")) {
      options.if_absent = true;
    } else if (of_set && Is(words[i], "xx")) {
      options.if_present = true;
    } else if (of_set && Is(words[i], "get")) {
      options.get = true;
    } else if (Is(words[i], of_set ? "keepttl" : "persist")) {
      (of_set ? options.keep_ttl : options.persist) = true;
    } else {
      return std::nullopt;
    }
  }
  const bool clash = (options.if_absent && options.if_present) ||
                     (options.unit != nullptr && (options.keep_ttl || options.persist));
  return clash ? std::nullopt : std::optional(options);
}

absl::StatusOr<Expiry> ExpiryOf(const Step& step, const SetOptions& options) {
  if (options.unit == nullptr) return kNoExpiry;
  return ParseExpiry(step, options.time, *options.unit, /*must_be_positive=*/true);
}

absl::Status SetWith(Step& step, std::string_view value, const SetOptions& options) {
  WEIR_ASSIGN_OR_RETURN(const Expiry expiry, ExpiryOf(step, options));
  Held old;
  if (options.reads()) {
    WEIR_ASSIGN_OR_RETURN(old, step.GetString());
  }
  const bool applies = old ? !options.if_absent : !options.if_present;
  if (applies) WEIR_RETURN_IF_ERROR(step.Put(value, options.keep_ttl ? old.expiry : expiry));
  if (options.get) {
    step.reply.Value(old.item);
  } else {
    applies ? step.reply.Ok() : step.reply.Null();
  }
  return absl::OkStatus();
}

std::optional<Plain> PlainSetWith(std::string_view value, const SetOptions& options) {
  const std::optional<uint64_t> ttl = options.unit ? PlainTtl(options.time, *options.unit) : 0;
  if (!ttl || options.if_present || options.get) return std::nullopt;
  using enum Operation::Condition;
  return Plain{{.kind = Operation::Kind::kPut,
                .value = value,
                .condition = options.if_absent ? kIfAbsent : kNone,
                .keep_ttl = options.keep_ttl,
                .ttl_ms = *ttl},
               Plain::Shape::kOkOrNull};
}

absl::Status Set(Step& step) {
  const std::optional<SetOptions> options = ParseSetOptions(step.arguments.subspan(3), true);
  return options ? SetWith(step, step.arguments[2], *options) : SyntaxError();
}

std::optional<Plain> PlainSet(Arguments arguments) {
  const std::optional<SetOptions> options = ParseSetOptions(arguments.subspan(3), true);
  return options ? PlainSetWith(arguments[2], *options) : std::nullopt;
}

bool IsBlindSet(Arguments arguments) {
  const std::optional<SetOptions> options = ParseSetOptions(arguments.subspan(3), true);
  return options && !options->reads() &&
         (!options->unit || PlainTtl(options->time, *options->unit) ||
          (options->unit->absolute && ParseInteger(options->time).value_or(0) > 0));
}

template <const TimeUnit& Unit>
Command SetWithTtl(std::string_view name) {
  return {.name = name,
          .arity = 4,
          .flags = Command::kWrites,
          .keys = kOneKey,
          .run =
              [](Step& step) {
                return SetWith(step, step.arguments[3], {.unit = &Unit, .time = step.arguments[2]});
              },
          .plain =
              [](Arguments arguments) {
                return PlainSetWith(arguments[3], {.unit = &Unit, .time = arguments[2]});
              },
          .is_blind = [](Arguments arguments) { return PlainTtl(arguments[2], Unit).has_value(); }};
}

absl::Status GetSet(Step& step) { return SetWith(step, step.arguments[2], {.get = true}); }

absl::Status Get(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const Held held, step.GetString());
  step.reply.Value(held.item);
  return absl::OkStatus();
}

std::optional<Plain> PlainGet(Arguments /*arguments*/) { return Plain{{}, Plain::Shape::kValue}; }

absl::Status GetDel(Step& step) {
  WEIR_RETURN_IF_ERROR(Get(step));
  return step.Delete();
}

absl::Status GetEx(Step& step) {
  const std::optional<SetOptions> options = ParseSetOptions(step.arguments.subspan(2), false);
  if (!options) return SyntaxError();
  WEIR_ASSIGN_OR_RETURN(const Held held, step.GetString());
  step.reply.Value(held.item);
  if (!held || (!options->unit && !options->persist)) return absl::OkStatus();
  WEIR_ASSIGN_OR_RETURN(const Expiry expiry, ExpiryOf(step, *options));
  return step.SetExpiry(expiry);
}

absl::Status MGet(Step& step) {
  step.reply.Array(step.keys.size());
  for (size_t key = 0; key < step.keys.size(); ++key) {
    WEIR_ASSIGN_OR_RETURN(const Held held, step.HasRows(key) ? Held() : step.GetString(key));
    step.reply.Value(held.item);
  }
  return absl::OkStatus();
}

bool HasPairs(Arguments arguments) { return arguments.size() % 2 == 1; }

absl::Status PutPairs(Step& step) {
  for (size_t key = 0; key < step.keys.size(); ++key) {
    WEIR_RETURN_IF_ERROR(step.Put(step.arguments[2 + 2 * key], kNoExpiry, key));
  }
  return absl::OkStatus();
}

absl::Status MSet(Step& step) {
  if (!HasPairs(step.arguments)) return ArityError(step.command.name);
  step.reply.Ok();
  return PutPairs(step);
}

absl::Status MSetNx(Step& step) {
  if (!HasPairs(step.arguments)) return ArityError(step.command.name);
  bool any = false;
  for (size_t key = 0; key < step.keys.size() && !any; ++key) {
    WEIR_ASSIGN_OR_RETURN(const Held held, step.Get(key));
    any = held.found;
  }
  step.reply.Integer(any ? 0 : 1);
  return any ? absl::OkStatus() : PutPairs(step);
}

// The cache's Increment knows a column's own spellings, such as 5.00. It also takes leading zeros,
// which Redis does not.
absl::Status AddToCounter(Step& step, int64_t delta) {
  WEIR_ASSIGN_OR_RETURN(const Held old, step.GetString());
  const absl::StatusOr<int64_t> number = old ? IntegerArgument(old.value()) : 0;
  if (number.ok()) {
    WEIR_RETURN_IF_ERROR(CheckedSum(*number, delta).status());
  } else if (old.value().find_first_not_of("-0123456789") == std::string_view::npos) {
    return number.status();
  }
  const absl::StatusOr<Result> sum = step.Do({.kind = Operation::Kind::kIncrement, .delta = delta});
  if (!sum.ok()) return number.ok() ? sum.status() : number.status();
  step.reply.Integer(sum->number);
  return absl::OkStatus();
}

absl::Status IncrBy(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const int64_t delta, IntegerArgument(step.arguments[2]));
  return AddToCounter(step, delta);
}

absl::Status DecrBy(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const int64_t delta, IntegerArgument(step.arguments[2]));
  if (delta == INT64_MIN) return InvalidArgument("decrement would overflow");
  return AddToCounter(step, -delta);
}

absl::Status IncrByFloat(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const Held old, step.GetString());
  const std::optional<long double> number = ParseFloat(old ? old.value() : "0");
  const std::optional<long double> delta = ParseFloat(step.arguments[2]);
  if (!number || !delta) return InvalidArgument("value is not a valid float");
  WEIR_ASSIGN_OR_RETURN(const std::string sum, FormatFloat(*number + *delta));
  WEIR_RETURN_IF_ERROR(step.Put(sum, old.expiry));
  return Get(step);
}

absl::Status StrLen(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const Held held, step.GetString());
  step.reply.Integer(std::ssize(held.value()));
  return absl::OkStatus();
}

// Writes `part` over the value at `offset`, after padding with zeros, and gives the new size.
absl::StatusOr<int64_t> Splice(Step& step, const Held& old, uint64_t offset,
                               std::string_view part) {
  if (offset + part.size() > step.reply.limit())
    return InvalidArgument("string exceeds maximum allowed size (limits.max_value)");
  std::string value(old.value());
  value.resize(std::max(value.size(), offset + part.size()));
  value.replace(offset, part.size(), part);
  WEIR_RETURN_IF_ERROR(step.Put(value, old.expiry));
  return std::ssize(value);
}

absl::Status Append(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const Held old, step.GetString());
  WEIR_ASSIGN_OR_RETURN(const int64_t size,
                        Splice(step, old, old.value().size(), step.arguments[2]));
  step.reply.Integer(size);
  return absl::OkStatus();
}

absl::Status SetRange(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const int64_t offset, IntegerArgument(step.arguments[2]));
  if (offset < 0) return InvalidArgument("offset is out of range");
  if (step.arguments[3].empty()) return StrLen(step);
  WEIR_ASSIGN_OR_RETURN(const Held old, step.GetString());
  WEIR_ASSIGN_OR_RETURN(const int64_t size, Splice(step, old, offset, step.arguments[3]));
  step.reply.Integer(size);
  return absl::OkStatus();
}

absl::Status GetRange(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const int64_t start, IntegerArgument(step.arguments[2]));
  WEIR_ASSIGN_OR_RETURN(const int64_t end, IntegerArgument(step.arguments[3]));
  WEIR_ASSIGN_OR_RETURN(const Held held, step.GetString());
  const int64_t size = std::ssize(held.value());
  const auto from_start = [&](int64_t i) { return std::max<int64_t>(i < 0 ? size + i : i, 0); };
  const int64_t first = from_start(start);
  const int64_t last = std::min(from_start(end), size - 1);
  const bool empty = first > last || (start < 0 && start > end);
  step.reply.Bulk(empty ? "" : held.value().substr(first, last - first + 1));
  return absl::OkStatus();
}

// This is GETBIT, or with one more argument SETBIT.
absl::Status Bit(Step& step) {
  const int64_t bit = ParseInteger(step.arguments[2]).value_or(-1);
  if (bit < 0 || bit > UINT32_MAX)
    return InvalidArgument("bit offset is not an integer or out of range");
  const std::string_view wanted = step.arguments.size() > 3 ? step.arguments[3] : "0";
  if (wanted != "0" && wanted != "1")
    return InvalidArgument("bit is not an integer or out of range");
  WEIR_ASSIGN_OR_RETURN(const Held old, step.GetString());
  const size_t offset = bit / 8;
  const unsigned mask = 0x80U >> (bit % 8);
  const unsigned byte = offset < old.value().size() ? static_cast<uint8_t>(old.value()[offset]) : 0;
  step.reply.Integer((byte & mask) != 0 ? 1 : 0);
  if (step.arguments.size() == 3) return absl::OkStatus();
  const auto changed = static_cast<char>(wanted == "1" ? byte | mask : byte & ~mask);
  return Splice(step, old, offset, {&changed, 1}).status();
}

}  // namespace

std::vector<Command> StringCommands() {
  using enum Command::Flag;
  constexpr Command::Keys kPairs = {1, -1, 2};
  return {
      {"get", 2, 0, kOneKey, Get, nullptr, PlainGet},
      {"mget", -2, kSplits, kAllKeys, MGet},
      {"getdel", 2, kWrites, kOneKey, GetDel},
      {"getex", -2, kWrites, kOneKey, GetEx},
      {"getset", 3, kWrites, kOneKey, GetSet},
      {"set", -3, kWrites, kOneKey, Set, nullptr, PlainSet, IsBlindSet},
      SetWithTtl<kSeconds>("setex"),
      SetWithTtl<kMilliseconds>("psetex"),
      {"setnx", 3, kWrites, kOneKey, MSetNx},
      {"mset", -3, kWrites, kPairs, MSet, nullptr, nullptr, HasPairs},
      {"msetnx", -3, kWrites, kPairs, MSetNx},
      {"incr", 2, kWrites, kOneKey, [](Step& step) { return AddToCounter(step, 1); }},
      {"decr", 2, kWrites, kOneKey, [](Step& step) { return AddToCounter(step, -1); }},
      {"incrby", 3, kWrites, kOneKey, IncrBy},
      {"decrby", 3, kWrites, kOneKey, DecrBy},
      {"incrbyfloat", 3, kWrites, kOneKey, IncrByFloat},
      {"strlen", 2, 0, kOneKey, StrLen},
      {"append", 3, kWrites, kOneKey, Append},
      {"getrange", 4, 0, kOneKey, GetRange},
      {"substr", 4, 0, kOneKey, GetRange},
      {"setrange", 4, kWrites, kOneKey, SetRange},
      {"getbit", 3, 0, kOneKey, Bit},
      {"setbit", 4, kWrites, kOneKey, Bit},
  };
}

}  // namespace weir::redis
