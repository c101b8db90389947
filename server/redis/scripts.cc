// The commands that keep and run scripts.

#include "absl/strings/ascii.h"
#include "base/status.h"
#include "server/redis/lua/script.h"
#include "server/redis/session.h"

namespace weir::redis {
namespace {

std::shared_ptr<const std::string> FindScript(const Session& session, std::string_view digest) {
  return session.shared.scripts.Find(absl::AsciiStrToLower(std::string(digest.substr(0, 41))));
}

// A script that does not compile is not kept.
absl::StatusOr<std::string> LoadScript(Session& session, std::string_view text) {
  std::string digest = Sha1Hex(text);
  if (!session.shared.scripts.Find(digest)) {
    WEIR_RETURN_IF_ERROR(CheckScript(text));
    session.shared.scripts.Add(digest, text);
  }
  return digest;
}

template <bool ReadOnly>
absl::Status AddScript(Session& session, Arguments arguments) {
  static const Command& command = *FindCommand(ReadOnly ? "eval_ro" : "eval");
  return session.AddStep(command, arguments);
}

template <bool ReadOnly>
absl::Status Eval(Session& session, Arguments arguments) {
  WEIR_RETURN_IF_ERROR(LoadScript(session, arguments[1]).status());
  return AddScript<ReadOnly>(session, arguments);
}

// The owner of the keys is sent the text, so only this daemon needs to have kept it.
template <bool ReadOnly>
absl::Status EvalSha(Session& session, Arguments arguments) {
  const std::shared_ptr<const std::string> text = FindScript(session, arguments[1]);
  if (!text) {
    session.reply().Error("NOSCRIPT No matching script. Please use EVAL.");
    return absl::OkStatus();
  }
  std::vector<std::string_view> words(arguments.begin(), arguments.end());
  words[0] = ReadOnly ? "eval_ro" : "eval";
  words[1] = *text;
  return AddScript<ReadOnly>(session, words);
}

absl::Status Script(Session& session, Arguments arguments) {
  Reply reply = session.reply();
  if (Is(arguments[1], "load") && arguments.size() == 3) {
    WEIR_ASSIGN_OR_RETURN(const std::string digest, LoadScript(session, arguments[2]));
    reply.Bulk(digest);
  } else if (Is(arguments[1], "exists") && arguments.size() > 2) {
    reply.Array(arguments.size() - 2);
    for (const std::string_view digest : arguments.subspan(2)) {
      reply.Integer(FindScript(session, digest) ? 1 : 0);
    }
  } else if (Is(arguments[1], "flush") && !session.may_write()) {
    reply.Error("NOPERM a read_only token cannot flush the scripts");
  } else if (Is(arguments[1], "flush")) {
    WEIR_RETURN_IF_ERROR(CheckFlushMode(arguments.subspan(2)));
    session.shared.scripts.Clear();
    reply.Ok();
  } else if (Is(arguments[1], "kill")) {
    reply.Error("NOTBUSY No scripts in execution right now.");
  } else {
    return UnknownSubcommand(arguments);
  }
  return absl::OkStatus();
}

}  // namespace

std::vector<Command> ScriptCommands() {
  using enum Command::Flag;
  constexpr Command::Keys kCounted = {.first = 3, .step = 1, .counted = true};
  return {
      {"eval", -3, kWrites, kCounted, RunScript, Eval<false>},
      {"evalsha", -3, kWrites, kCounted, nullptr, EvalSha<false>},
      {"eval_ro", -3, 0, kCounted, RunScript, Eval<true>},
      {"evalsha_ro", -3, 0, kCounted, nullptr, EvalSha<true>},
      {"script", -2, kSetsState, kNoKeys, nullptr, Script},
  };
}

}  // namespace weir::redis
