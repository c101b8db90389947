#include "analysis/trace/redis_ttls.h"

#include <algorithm>
#include <array>

#include "analysis/trace/fields.h"

namespace weir {
namespace {

using Rule = TtlChange::Rule;
using Words = std::span<const std::string_view>;

// These commands and options are followed by a time in one form.
struct TimeForm {
  std::string_view words;
  uint64_t unit_ms = 1;
  bool absolute = false;
};

constexpr auto kTimeForms = std::to_array<TimeForm>({
    {.words = "ex setex expire", .unit_ms = 1000},
    {.words = "px psetex pexpire"},
    {.words = "exat expireat", .unit_ms = 1000, .absolute = true},
    {.words = "pxat pexpireat", .absolute = true},
});

// A deadline that has passed removes the key, so it counts as the shortest TTL.
std::optional<uint64_t> MillisecondsOf(std::string_view word, std::string_view time, Duration now) {
  const auto* form = std::ranges::find_if(
      kTimeForms, [word](const TimeForm& each) { return IsOneOf(word, each.words); });
  const bool negative = time.starts_with('-');
  const std::optional<uint64_t> number = ParseDigits(time.substr(negative ? 1 : 0));
  if (form == kTimeForms.end() || !number) return std::nullopt;
  const uint64_t end = std::min(*number, TtlChange::kMaxMilliseconds) * form->unit_ms;
  const int64_t start = form->absolute ? now / std::chrono::milliseconds(1) : 0;
  const int64_t left = negative ? 0 : static_cast<int64_t>(end) - start;
  return std::clamp<int64_t>(left, 1, TtlChange::kMaxMilliseconds);
}

bool HasOption(Words options, std::string_view names) {
  return std::ranges::any_of(options, [names](auto option) { return IsOneOf(option, names); });
}

std::optional<uint64_t> TtlAmong(Words options, Duration now) {
  for (size_t i = 0; i + 1 < options.size(); ++i) {
    if (const auto ttl = MillisecondsOf(options[i], options[i + 1], now)) return ttl;
  }
  return std::nullopt;
}

// With NX, a key that is there is left alone, and so keeps its deadline.
std::optional<RedisTtl> TtlOfSet(Words options, Duration now) {
  const std::optional<uint64_t> ttl = TtlAmong(options, now);
  const Rule rule = HasOption(options, "keepttl nx") ? Rule::kKeep : Rule::kReplace;
  if (!ttl && rule == Rule::kReplace) return std::nullopt;
  return RedisTtl{{ttl.value_or(0), rule}, ttl && HasOption(options, "nx xx get")};
}

Rule RuleOfExpire(Words options) {
  if (HasOption(options, "nx")) return Rule::kExpireIfNone;
  if (HasOption(options, "gt")) return Rule::kExpireIfLater;
  if (HasOption(options, "lt")) return Rule::kExpireIfSooner;
  return HasOption(options, "xx") ? Rule::kExpireIfSet : Rule::kExpire;
}

}  // namespace

std::optional<RedisTtl> TtlOfRedisCommand(Words command, Duration now) {
  if (command.size() < 2) return std::nullopt;
  const std::string_view name = command.front();
  const Words rest = command.subspan(2);  // They follow the key.
  if (IsOneOf(name, "persist")) return RedisTtl{{0, Rule::kExpire}, true};
  if (rest.empty()) return std::nullopt;
  if (IsOneOf(name, "set")) return TtlOfSet(rest.subspan(1), now);
  if (IsOneOf(name, "getex")) {
    const std::optional<uint64_t> ttl = TtlAmong(rest, now);
    if (!ttl && !HasOption(rest, "persist")) return std::nullopt;
    return RedisTtl{{ttl.value_or(0), Rule::kExpire}, true};
  }
  const std::optional<uint64_t> ttl = MillisecondsOf(name, rest.front(), now);
  if (!ttl) return std::nullopt;
  if (IsOneOf(name, "setex psetex")) return RedisTtl{{*ttl}};
  return RedisTtl{{*ttl, RuleOfExpire(rest.subspan(1))}, true};
}

}  // namespace weir
