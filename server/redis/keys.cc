// The commands that take a key of either kind, and those on its deadline.

#include <algorithm>

#include "base/status.h"
#include "base/text.h"
#include "server/redis/step.h"

namespace weir::redis {
namespace {

template <bool Deletes>
absl::Status CountFound(Step& step) {
  int64_t count = 0;
  for (size_t key = 0; key < step.keys.size(); ++key) {
    WEIR_ASSIGN_OR_RETURN(const Held held, step.Get(key));
    count += held ? 1 : 0;
    if (Deletes && (held.item.found() || !step.HasRows(key)))
      WEIR_RETURN_IF_ERROR(step.Delete(key));
  }
  step.reply.Integer(count);
  return absl::OkStatus();
}

absl::Status Type(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const Held held, step.Get());
  const std::string_view type = step.HasRows() ? "hash" : "string";
  step.reply.Simple(held ? type : "none");
  return absl::OkStatus();
}

// The second key's row is changed, not replaced, since it may have columns that are not Weir's.
absl::Status CopyFields(Step& step, std::span<const Change> fields) {
  WEIR_ASSIGN_OR_RETURN(const Item row, step.UpdateRow(fields, 1));
  std::vector<Change> others;
  for (const Change& field : FieldsOf(row)) {
    if (std::ranges::count(fields, field.column, &Change::column) == 0)
      others.push_back({field.column, "", Change::Kind::kClear});
  }
  return others.empty() ? absl::OkStatus() : step.UpdateRow(others, 1).status();
}

// Gives the second key what the first holds, unless it exists and must be kept. It says whether it
// has.
absl::StatusOr<bool> CopyHeld(Step& step, const Held& source, bool replaces) {
  WEIR_ASSIGN_OR_RETURN(const Held target, step.Get(1));
  if (target && !replaces) return false;
  if (!step.HasRows()) {
    WEIR_RETURN_IF_ERROR(step.Put(source.value(), source.expiry, 1));
    return true;
  }
  WEIR_RETURN_IF_ERROR(CopyFields(step, FieldsOf(source.item)));
  WEIR_RETURN_IF_ERROR(step.SetExpiry(source.expiry, 1));
  return true;
}

template <bool Replaces>
absl::Status Rename(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const Held source, step.Get());
  if (!source) return InvalidArgument("no such key");
  const bool same = step.transaction.AreSame(step.keys[0], step.keys[1]);
  WEIR_ASSIGN_OR_RETURN(const bool moved, same ? false : CopyHeld(step, source, Replaces));
  Replaces ? step.reply.Ok() : step.reply.Integer(moved ? 1 : 0);
  return moved ? step.Delete() : absl::OkStatus();
}

// The session has found the second key in the database that DB names.
absl::Status Copy(Step& step) {
  bool replaces = false;
  for (size_t i = 3; i < step.arguments.size(); ++i) {
    if (Is(step.arguments[i], "replace")) {
      replaces = true;
    } else if (!Is(step.arguments[i], "db") || ++i == step.arguments.size()) {
      return SyntaxError();
    } else if (step.in_script) {
      return InvalidArgument("a script cannot name another database");
    }
  }
  if (step.transaction.AreSame(step.keys[0], step.keys[1]))
    return InvalidArgument("source and destination objects are the same");
  WEIR_ASSIGN_OR_RETURN(const Held source, step.Get());
  WEIR_ASSIGN_OR_RETURN(const bool copied, source ? CopyHeld(step, source, replaces) : false);
  step.reply.Integer(copied ? 1 : 0);
  return absl::OkStatus();
}

struct ExpireOptions {
  // A key with no deadline counts as having the latest.
  bool Allow(Expiry old, Expiry wanted) const {
    return !(old == kNoExpiry ? xx : nx) && !(gt && wanted <= old) && !(lt && wanted >= old);
  }

  bool nx = false;
  bool xx = false;
  bool gt = false;
  bool lt = false;
};

absl::StatusOr<ExpireOptions> ParseExpireOptions(Arguments words) {
  ExpireOptions options;
  for (const std::string_view word : words) {
    const auto take = [&](std::string_view name, bool& flag) {
      flag |= Is(word, name);
      return Is(word, name);
    };
    if (!take("nx", options.nx) && !take("xx", options.xx) && !take("gt", options.gt) &&
        !take("lt", options.lt)) {
      return InvalidArgument("Unsupported option {}", Printable(word.substr(0, 64)));
    }
  }
  if (options.nx && (options.xx || options.gt || options.lt))
    return InvalidArgument("NX and XX, GT or LT options at the same time are not compatible");
  if (options.gt && options.lt)
    return InvalidArgument("GT and LT options at the same time are not compatible");
  return options;
}

template <const TimeUnit& Unit>
absl::Status Expire(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const ExpireOptions options, ParseExpireOptions(step.arguments.subspan(3)));
  WEIR_ASSIGN_OR_RETURN(const Expiry expiry,
                        ParseExpiry(step, step.arguments[2], Unit, /*must_be_positive=*/false));
  WEIR_ASSIGN_OR_RETURN(const Held held, step.Get());
  const bool applies = held && options.Allow(held.expiry, expiry);
  step.reply.Integer(applies ? 1 : 0);
  return applies ? step.SetExpiry(expiry) : absl::OkStatus();
}

absl::Status Persist(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const Held held, step.Get());
  step.reply.Integer(held.expiry != kNoExpiry ? 1 : 0);
  return held.expiry != kNoExpiry ? step.SetExpiry(kNoExpiry) : absl::OkStatus();
}

template <const TimeUnit& Unit>
absl::Status Ttl(Step& step) {
  WEIR_ASSIGN_OR_RETURN(const Held held, step.Get());
  if (held.expiry == kNoExpiry) {
    step.reply.Integer(held ? -1 : -2);
  } else {
    const int64_t time =
        (held.expiry - (Unit.absolute ? Expiry() : step.transaction.now())).count();
    step.reply.Integer((time + Unit.milliseconds / 2) / Unit.milliseconds);
  }
  return absl::OkStatus();
}

}  // namespace

std::vector<Command> KeyCommands() {
  using enum Command::Flag;
  return {
      {"del", -2, kWrites | kSplits | kErases, kAllKeys, CountFound<true>},
      {"unlink", -2, kWrites | kSplits | kErases, kAllKeys, CountFound<true>},
      {"exists", -2, kSplits, kAllKeys, CountFound<false>},
      {"touch", -2, kSplits, kAllKeys, CountFound<false>},
      {"type", 2, 0, kOneKey, Type},
      {"rename", 3, kWrites, kTwoKeys, Rename<true>},
      {"renamenx", 3, kWrites, kTwoKeys, Rename<false>},
      {"copy", -3, kWrites, kTwoKeys, Copy},
      {"expire", -3, kWrites, kOneKey, Expire<kSeconds>},
      {"pexpire", -3, kWrites, kOneKey, Expire<kMilliseconds>},
      {"expireat", -3, kWrites, kOneKey, Expire<kAtSecond>},
      {"pexpireat", -3, kWrites, kOneKey, Expire<kAtMillisecond>},
      {"persist", 2, kWrites, kOneKey, Persist},
      {"ttl", 2, 0, kOneKey, Ttl<kSeconds>},
      {"pttl", 2, 0, kOneKey, Ttl<kMilliseconds>},
      {"expiretime", 2, 0, kOneKey, Ttl<kAtSecond>},
      {"pexpiretime", 2, 0, kOneKey, Ttl<kAtMillisecond>},
  };
}

}  // namespace weir::redis
