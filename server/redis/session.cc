#include "server/redis/session.h"

#include "base/status.h"
#include "base/units.h"

namespace weir::redis {
namespace {

constexpr Parser::Limits kLimitsBeforeAuth = {.arguments = 10, .bytes = size_t{16} << 10};
constexpr size_t kMaxArguments = size_t{1} << 20;
// A queued argument takes so much memory, beside its bytes.
constexpr size_t kBytesPerArgument = 64;

}  // namespace

Session::Session(Shared& shared, Host& host, RequestMeter& meter)
    : shared(shared), host(host), queue(host, shared.frontend, meter) {
  ReviewAccess();
}

// A web page can make a browser send a request here, with commands in its body.
void Session::Take(Arguments arguments, size_t bytes, Time now) {
  if (arguments.empty()) return;
  if (Is(arguments[0], "post") || Is(arguments[0], "host:") ||
      (arguments.size() == 3 && arguments[2].starts_with("HTTP/") &&
       arguments[1].starts_with('/') && Is(arguments[0], "get"))) {
    return Fail(InvalidArgument("this port speaks the Redis protocol, not HTTP"), now);
  }
  request_ = &queue.Add();
  request_->arrived = now;
  request_->bytes = bytes;
  out_ = &request_->text;
  if (const absl::Status status = Dispatch(arguments); !status.ok()) {
    request_->kind = Request::Kind::kAnswered;
    request_->result = {status};
  }
  request_->bytes += request_->text.size();
  program_.reset();
  queue.Added();
}

void Session::Fail(const absl::Status& error, Time now) {
  Request& request = queue.Add();
  request.arrived = now;
  request.result = {error};
  queue.Added();
  closing = true;
}

absl::Status Session::Dispatch(Arguments arguments) {
  const absl::StatusOr<const Command*> found = CommandFor(arguments);
  request_->command = found.ok() ? *found : FindCommand(arguments[0]);
  if (!found.ok() || !Admit(**found)) {
    pending.failed |= pending.open;
    return found.status();
  }
  const Command& command = **found;
  if (pending.open && !command.Has(Command::kNotQueued)) {
    absl::Status queued = Enqueue(command, arguments);
    pending.failed |= !queued.ok();
    return queued;
  }
  if (const std::optional<Plain> plain = command.plain ? command.plain(arguments) : std::nullopt) {
    const Location location = Locate(arguments[1], database);
    request_->kind = Request::Kind::kOneKey;
    request_->plain = *plain;
    request_->plain.operation.store = location.store;
    request_->plain.operation.key = location.key;
    return absl::OkStatus();
  }
  WEIR_RETURN_IF_ERROR(Perform(command, arguments));
  return program_ ? FinishProgram() : absl::OkStatus();
}

bool Session::Admit(const Command& command) {
  if (command.Has(Command::kBeforeAuth)) return true;
  if (!authenticated()) {
    reply().Error("NOAUTH Authentication required.");
  } else if (!may_write() && command.Has(Command::kWrites)) {
    reply().Error(fmt::format(
        "NOPERM this user has no permissions to run the '{}' command: its token is read_only",
        command.name));
  }
  return out_->empty();
}

absl::Status Session::Enqueue(const Command& command, Arguments arguments) {
  if (command.Has(Command::kAlone))
    return InvalidArgument("Command not allowed inside a transaction");
  if (command.Has(Command::kSetsState) && !pending.watched.empty())
    return InvalidArgument("Command not allowed inside a transaction that watches keys");
  // Later commands are read before it is known whether EXEC has been refused.
  if (command.name == "select" && arguments[1] != std::to_string(database))
    return InvalidArgument("a transaction cannot select another database");
  const size_t bytes = pending.bytes + request_->bytes + kBytesPerArgument * arguments.size();
  WEIR_RETURN_IF_ERROR(CheckTransactionSize(bytes));
  if (!pending.failed) {
    pending.bytes = bytes;
    pending.commands.emplace_back(arguments.begin(), arguments.end());
  }
  reply().Simple("QUEUED");
  return absl::OkStatus();
}

absl::Status Session::CheckTransactionSize(size_t bytes) const {
  const size_t most = shared.frontend.options.max_batch_bytes;
  if (bytes <= most) return absl::OkStatus();
  return InvalidArgument("the transaction is over limits.max_batch_bytes, {}", FormatBytes(most));
}

absl::Status Session::Perform(const Command& command, Arguments arguments) {
  return command.serve ? command.serve(*this, arguments) : AddStep(command, arguments);
}

void Session::Defer(Job job) {
  request_->kind = Request::Kind::kJob;
  request_->MakeExtra().job = std::move(job);
}

absl::Status Session::AddStep(const Command& command, Arguments arguments) {
  WEIR_ASSIGN_OR_RETURN(const size_t count, command.CountKeys(arguments));
  absl::InlinedVector<Location, 2> keys;
  for (size_t i = 0; i < count; ++i)
    keys.push_back(Locate(arguments[command.IndexOfKey(i)], database));
  for (size_t i = 3; command.name == "copy" && i + 1 < arguments.size(); ++i) {
    if (!Is(arguments[i], "db")) continue;
    WEIR_ASSIGN_OR_RETURN(const size_t other, ParseDatabase(arguments[++i]));
    keys[1] = Locate(arguments[2], other);
  }
  if (!program_) program_.emplace(resp3, /*is_transaction=*/false);
  program_->Add(command, arguments, keys);
  return absl::OkStatus();
}

absl::Status Session::Commit(Pending transaction) {
  std::forward_list<std::string>& texts = request_->MakeExtra().texts;
  request_->bytes += transaction.bytes;
  ProgramBuilder& program = program_.emplace(resp3, /*is_transaction=*/true);
  for (const auto& [key, version] : transaction.watched) {
    program.Watch({key.first, texts.emplace_front(key.second)}, texts.emplace_front(version));
  }
  std::string known;
  out_ = &known;
  for (std::vector<std::string>& words : transaction.commands) {
    std::vector<std::string_view> arguments;
    for (std::string& word : words) arguments.push_back(texts.emplace_front(std::move(word)));
    const Command& command = *FindCommand(arguments[0]);
    const absl::Status status = Admit(command) ? Perform(command, arguments) : absl::OkStatus();
    if (!status.ok()) Reply(known = "", resp3).Error(status);
    if (!known.empty()) program.AddKnownReply(std::exchange(known, ""));
    if (program.size() > shared.frontend.options.max_batch_bytes) break;
  }
  out_ = &request_->text;
  return CheckTransactionSize(program.size());
}

absl::Status Session::FinishProgram() {
  std::move(*program_).Finish(*request_);
  if (request_->kind != Request::Kind::kAnswered) return absl::OkStatus();
  WEIR_ASSIGN_OR_RETURN(request_->text, shared.interpreter.RunWithoutKeys(request_->text));
  return absl::OkStatus();
}

void Session::ReviewAccess() {
  const Watched<Tokens>& tokens = shared.frontend.tokens;
  if (!tokens.enabled()) {
    access_ = Access::kWrite;
  } else {
    access_ = token_ ? tokens.Get()->AccessOf(*token_) : Access::kNone;
  }
}

bool Session::Authenticate(std::string_view user, std::string_view token) {
  const Watched<Tokens>& tokens = shared.frontend.tokens;
  const Tokens::Digest digest = Tokens::DigestOf(token);
  if (user != "default" || !tokens.enabled() || tokens.Get()->AccessOf(digest) == Access::kNone)
    return false;
  token_ = digest;
  queue.caller().token = token;
  ReviewAccess();
  return true;
}

void Session::ForgetToken() {
  token_.reset();
  queue.caller().token.clear();
  ReviewAccess();
}

Parser::Limits Session::limits() const {
  if (!authenticated()) return kLimitsBeforeAuth;
  return {kMaxArguments, shared.frontend.options.max_batch_bytes + Parser::kMaxLineBytes};
}

absl::StatusOr<size_t> Session::ParseDatabase(std::string_view text) const {
  WEIR_ASSIGN_OR_RETURN(const int64_t number, IntegerArgument(text));
  if (number >= 0 && number < std::ssize(shared.options().databases)) return number;
  return InvalidArgument("DB index is out of range; redis.databases has {}",
                         Counted(shared.options().databases.size(), "store"));
}

Location Session::Locate(std::string_view key, size_t in_database) const {
  for (const auto& [prefix, store] : shared.options().prefixes) {
    if (key.starts_with(prefix)) return {store, key.substr(prefix.size())};
  }
  return {shared.options().databases[in_database], key};
}

}  // namespace weir::redis
