// MULTI and the commands that go with it.

#include "base/status.h"
#include "base/text.h"
#include "server/redis/session.h"

namespace weir::redis {
namespace {

absl::Status Multi(Session& session, Arguments /*arguments*/) {
  if (std::exchange(session.pending.open, true))
    return InvalidArgument("MULTI calls can not be nested");
  session.reply().Ok();
  return absl::OkStatus();
}

absl::Status Exec(Session& session, Arguments /*arguments*/) {
  if (!session.pending.open) return InvalidArgument("EXEC without MULTI");
  Session::Pending transaction = std::exchange(session.pending, {});
  if (!transaction.failed) return session.Commit(std::move(transaction));
  session.reply().Error("EXECABORT Transaction discarded because of previous errors.");
  return absl::OkStatus();
}

absl::Status Unwatch(Session& session, Arguments /*arguments*/) {
  session.pending = {};
  session.reply().Ok();
  return absl::OkStatus();
}

absl::Status Discard(Session& session, Arguments arguments) {
  if (!session.pending.open) return InvalidArgument("DISCARD without MULTI");
  return Unwatch(session, arguments);
}

absl::StatusOr<std::string> NoteVersions(Session::Pending& pending,
                                         std::span<const Operation> operations,
                                         const Results& results) {
  WEIR_RETURN_IF_ERROR(results.status());
  for (size_t i = 0; i < operations.size(); ++i) {
    const Operation& operation = operations[i];
    const Result& result = (*results)[i];
    WEIR_RETURN_IF_ERROR(result.status);
    if (result.version == 0) {
      return FailedPrecondition("WATCH needs a sole owner, but store {} is shared",
                                Quote(operation.store));
    }
    const auto [entry, is_new] = pending.watched.try_emplace(
        {operation.store, std::string(operation.key)}, BytesOfVersion(result.version));
    if (is_new) pending.bytes += sizeof *entry + operation.key.size();
  }
  return "+OK\r\n";
}

// An empty program reads a key's version, and nothing else.
absl::Status Watch(Session& session, Arguments arguments) {
  if (session.pending.open) return InvalidArgument("WATCH inside MULTI is not allowed");
  const size_t most = session.shared.frontend.options.max_batch;
  if (session.pending.watched.size() + arguments.size() - 1 > most)
    return InvalidArgument("a connection may watch {} keys, which is limits.max_batch", most);
  std::vector<Operation> operations;
  for (const std::string_view key : arguments.subspan(1)) {
    const Location location = session.Locate(key, session.database);
    operations.push_back(
        {.kind = Operation::Kind::kInspect, .store = location.store, .key = location.key});
  }
  session.Defer([&session, operations](const CallOptions& options, auto done) {
    session.shared.frontend.recorder.Execute(
        operations, options,
        [&session, &operations, done = std::move(done)](const Results& results) mutable {
          // The session's state belongs to its thread.
          session.host.Post(session.host.shared_from_this(),
                            [&session, &operations, results, done = std::move(done)]() mutable {
                              done(NoteVersions(session.pending, operations, results));
                            });
        });
  });
  return absl::OkStatus();
}

}  // namespace

std::vector<Command> TransactionCommands() {
  using enum Command::Flag;
  return {
      {"multi", 1, kNotQueued, kNoKeys, nullptr, Multi},
      {"exec", 1, kNotQueued, kNoKeys, nullptr, Exec},
      {"discard", 1, kNotQueued, kNoKeys, nullptr, Discard},
      {"watch", -2, kNotQueued, kAllKeys, nullptr, Watch},
      {"unwatch", 1, 0, kNoKeys, nullptr, Unwatch},
  };
}

}  // namespace weir::redis
