#include "server/redis/command.h"

#include <algorithm>
#include <array>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/ascii.h"
#include "base/status.h"
#include "base/text.h"

namespace weir::redis {
namespace {

constexpr size_t kMaxNameBytes = 32;

// Each is something that Redis has and Weir has not, with its commands between spaces.
constexpr auto kAbsent = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"lists",
     " blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos lpush lpushx"
     " lrange lrem lset ltrim rpop rpoplpush rpush rpushx sort sort_ro "},
    {"sets",
     " sadd scard sdiff sdiffstore sinter sintercard sinterstore sismember smembers smismember"
     " smove spop srandmember srem sscan sunion sunionstore "},
    {"sorted sets",
     " bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zdiffstore zincrby zinter zintercard"
     " zinterstore zlexcount zmpop zmscore zpopmax zpopmin zrandmember zrange zrangebylex"
     " zrangebyscore zrangestore zrank zrem zremrangebylex zremrangebyrank zremrangebyscore"
     " zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion zunionstore "},
    {"streams",
     " xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending xrange xread xreadgroup"
     " xrevrange xsetid xtrim "},
    {"pub/sub",
     " psubscribe publish pubsub punsubscribe spublish ssubscribe subscribe sunsubscribe"
     " unsubscribe "},
});

std::vector<Command> MakeTable() {
  std::vector<Command> table;
  const auto add = [&](std::string_view group, std::vector<Command> commands) {
    for (Command& command : commands) {
      command.group = group;
      command.metric = fmt::format("redis_{}", command.name);
      table.push_back(std::move(command));
    }
  };
  add("string", StringCommands());
  add("generic", KeyCommands());
  add("generic", ListingCommands());
  add("hash", HashCommands());
  add("transactions", TransactionCommands());
  add("scripting", ScriptCommands());
  add("connection", ConnectionCommands());
  add("server", ServerCommands());
  return table;
}

absl::Status UnknownCommand(Arguments arguments) {
  const std::string_view name = arguments[0].substr(0, kMaxNameBytes);
  const std::string word = fmt::format(" {} ", absl::AsciiStrToLower(std::string(name)));
  for (const auto& [what, commands] : kAbsent) {
    if (commands.find(word) != std::string_view::npos)
      return InvalidArgument("unknown command '{}': Weir has no {}", name, what);
  }
  return InvalidArgument("unknown command '{}'; COMMAND LIST gives those that Weir has",
                         Printable(name));
}

}  // namespace

absl::StatusOr<size_t> Command::CountKeys(Arguments arguments) const {
  if (keys.first == 0) return 0;
  if (!keys.counted) {
    const size_t last = keys.last < 0 ? arguments.size() + keys.last : keys.last;
    return (last - keys.first) / keys.step + 1;
  }
  WEIR_ASSIGN_OR_RETURN(const int64_t count, IntegerArgument(arguments[keys.first - 1]));
  if (count < 0) return InvalidArgument("Number of keys can't be negative");
  if (count > std::ssize(arguments) - keys.first)
    return InvalidArgument("Number of keys can't be greater than number of args");
  return count;
}

absl::Status Command::CheckArity(size_t count) const {
  const bool fits =
      arity < 0 ? std::cmp_greater_equal(count, -arity) : std::cmp_equal(count, arity);
  return fits ? absl::OkStatus() : ArityError(name);
}

std::span<const Command> AllCommands() {
  static const auto* const table = new std::vector<Command>(MakeTable());
  return *table;
}

const Command* FindCommand(std::string_view name) {
  static const auto* const by_name = [] {
    auto* map = new absl::flat_hash_map<std::string_view, const Command*>;
    for (const Command& command : AllCommands()) map->emplace(command.name, &command);
    return map;
  }();
  if (name.size() > kMaxNameBytes) return nullptr;
  std::array<char, kMaxNameBytes> lower{};
  std::ranges::transform(name, lower.begin(), [](char c) { return absl::ascii_tolower(c); });
  const auto found = by_name->find(std::string_view(lower.data(), name.size()));
  return found == by_name->end() ? nullptr : found->second;
}

absl::StatusOr<const Command*> CommandFor(Arguments arguments) {
  const Command* command = FindCommand(arguments[0]);
  if (command == nullptr) return UnknownCommand(arguments);
  WEIR_RETURN_IF_ERROR(command->CheckArity(arguments.size()));
  return command;
}

absl::Status ArityError(std::string_view name) {
  return InvalidArgument("wrong number of arguments for '{}' command", name);
}

absl::Status CheckFlushMode(Arguments words) {
  const bool known =
      words.empty() || (words.size() == 1 && (Is(words[0], "sync") || Is(words[0], "async")));
  return known ? absl::OkStatus() : SyntaxError();
}

absl::Status UnknownSubcommand(Arguments arguments) {
  return InvalidArgument("unknown subcommand or wrong number of arguments for '{}' of '{}'",
                         Printable(arguments[1].substr(0, kMaxNameBytes)), arguments[0]);
}

}  // namespace weir::redis
