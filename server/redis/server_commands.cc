// The commands that describe the server.

#include <unistd.h>

#include <algorithm>
#include <array>

#include "base/status.h"
#include "server/redis/pattern.h"
#include "server/redis/session.h"

namespace weir::redis {
namespace {

// Clients choose their commands by `redis_version`, and wait while `loading` is 1.
absl::Status Info(Session& session, Arguments arguments) {
  const Shared& shared = session.shared;
  const auto sections = std::to_array<std::array<std::string, 3>>({
      {"server", "Server",
       fmt::format("redis_version:7.0.0\r\nweir_version:{}\r\nredis_mode:standalone\r\n"
                   "process_id:{}\r\nuptime_in_seconds:{:.0f}\r\n",
                   shared.version, ::getpid(), ToSeconds(SteadyNow() - shared.started))},
      {"clients", "Clients", fmt::format("connected_clients:{}\r\n", shared.connections.load())},
      {"memory", "Memory", "maxmemory_policy:noeviction\r\n"},
      {"persistence", "Persistence", "loading:0\r\n"},
      {"replication", "Replication", "role:master\r\nconnected_slaves:0\r\n"},
      {"cluster", "Cluster", "cluster_enabled:0\r\n"},
  });
  std::string text;
  for (const auto& section : sections) {
    const auto asks = [&](std::string_view word) {
      return Is(word, section[0]) || Is(word, "all") || Is(word, "everything") ||
             Is(word, "default");
    };
    if (arguments.size() == 1 || std::ranges::any_of(arguments.subspan(1), asks))
      text += fmt::format("{}# {}\r\n{}", text.empty() ? "" : "\r\n", section[1], section[2]);
  }
  session.reply().Text(text);
  return absl::OkStatus();
}

absl::Status Config(Session& session, Arguments arguments) {
  if (Is(arguments[1], "set"))
    return InvalidArgument("CONFIG SET changes nothing in Weir; edit its configuration file");
  if (!Is(arguments[1], "get") || arguments.size() < 3) return UnknownSubcommand(arguments);
  std::map<std::string_view, std::string> settings = {
      {"appendonly", "yes"},
      {"databases", std::to_string(session.shared.options().databases.size())},
      {"maxmemory-policy", "noeviction"},
      {"notify-keyspace-events", ""},
      {"save", ""},
      {"timeout", "0"}};
  std::map<std::string_view, std::string> shown;
  for (const std::string_view text : arguments.subspan(2)) {
    WEIR_ASSIGN_OR_RETURN(const Pattern pattern, Pattern::Parse(text));
    std::ranges::copy_if(settings, std::inserter(shown, shown.end()),
                         [&](const auto& each) { return pattern.Matches(each.first); });
  }
  Reply reply = session.reply();
  reply.Map(shown.size());
  for (const auto& [name, value] : shown) {
    reply.Bulk(name);
    reply.Bulk(value);
  }
  return absl::OkStatus();
}

// The tip `loads` says that the command reads a key that is not cached from its store.
void Describe(const Command& command, Reply& reply) {
  const Command::Keys keys = command.keys.counted ? kNoKeys : command.keys;
  const auto words = [&](std::vector<std::string_view> list) {
    std::erase(list, "");
    reply.Array(list.size());
    for (const std::string_view word : list) reply.Simple(word);
  };
  const bool has_keys = command.keys.first != 0;
  const std::string_view unless_it_writes = has_keys ? "readonly" : "";
  reply.Array(10);
  reply.Bulk(command.name);
  reply.Integer(command.arity);
  words({command.Has(Command::kWrites) ? "write" : unless_it_writes,
         command.keys.counted ? "movablekeys" : "",
         command.Has(Command::kBeforeAuth) ? "no_auth" : "",
         command.Has(Command::kAlone) ? "no_multi" : "", command.serve ? "noscript" : ""});
  for (const int number : {keys.first, keys.last, keys.step}) reply.Integer(number);
  words({});
  words({has_keys && !command.is_blind ? "loads" : ""});
  words({});
  words({});
}

void Document(const Command& command, Reply& reply) {
  reply.Bulk(command.name);
  reply.Map(1);
  reply.Bulk("group");
  reply.Bulk(command.group);
}

absl::Status ShowKeys(Arguments arguments, Reply& reply) {
  WEIR_ASSIGN_OR_RETURN(const Command* command, CommandFor(arguments));
  WEIR_ASSIGN_OR_RETURN(const size_t count, command->CountKeys(arguments));
  if (command->keys.first == 0) return InvalidArgument("The command has no key arguments");
  reply.Array(count);
  for (size_t i = 0; i < count; ++i) reply.Bulk(arguments[command->IndexOfKey(i)]);
  return absl::OkStatus();
}

absl::Status DescribeCommands(Session& session, Arguments arguments) {
  Reply reply = session.reply();
  const std::string_view what = arguments.size() > 1 ? arguments[1] : "info";
  const Arguments names = arguments.subspan(std::min<size_t>(2, arguments.size()));
  if (Is(what, "getkeys") && !names.empty()) return ShowKeys(names, reply);
  std::vector<const Command*> chosen;
  for (const std::string_view name : names) chosen.push_back(FindCommand(name));
  for (const Command& command : AllCommands()) {
    if (names.empty()) chosen.push_back(&command);
  }
  if (Is(what, "info")) {
    reply.Array(chosen.size());
    for (const Command* command : chosen) command ? Describe(*command, reply) : reply.Null();
  } else if (Is(what, "docs")) {
    std::erase(chosen, nullptr);
    reply.Map(chosen.size());
    for (const Command* command : chosen) Document(*command, reply);
  } else if (Is(what, "list") && names.empty()) {
    reply.Array(chosen.size());
    for (const Command* command : chosen) reply.Bulk(command->name);
  } else if (Is(what, "count") && names.empty()) {
    reply.Integer(std::ssize(chosen));
  } else {
    return UnknownSubcommand(arguments);
  }
  return absl::OkStatus();
}

absl::Status ShowTime(Step& step) {
  const int64_t now = step.transaction.now().time_since_epoch().count();
  step.reply.Array(2);
  step.reply.Bulk(std::to_string(now / 1000));
  step.reply.Bulk(std::to_string(now % 1000 * 1000));
  return absl::OkStatus();
}

// There are never any functions, so there is nothing to flush.
absl::Status Function(Session& session, Arguments arguments) {
  if (!Is(arguments[1], "flush")) return InvalidArgument("Weir has no functions; use EVAL");
  WEIR_RETURN_IF_ERROR(CheckFlushMode(arguments.subspan(2)));
  session.reply().Ok();
  return absl::OkStatus();
}

}  // namespace

std::vector<Command> ServerCommands() {
  return {
      {"info", -1, 0, kNoKeys, nullptr, Info},
      {"config", -2, 0, kNoKeys, nullptr, Config},
      {"command", -1, 0, kNoKeys, nullptr, DescribeCommands},
      {"function", -2, 0, kNoKeys, nullptr, Function},
      {"time", 1, 0, kNoKeys, ShowTime},
  };
}

}  // namespace weir::redis
