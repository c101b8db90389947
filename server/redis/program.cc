#include "server/redis/program.h"

#include "absl/container/inlined_vector.h"
#include "base/clock.h"
#include "base/coding.h"
#include "base/status.h"

namespace weir::redis {
namespace {

enum ProgramFlag : uint8_t { kResp3 = 1, kIsTransaction = 2 };

class NoKeys final : public Transaction {
 public:
  Result Run(size_t /*key*/, Operation /*operation*/) override { return {Internal("no such key")}; }
  bool HasRows(size_t /*key*/) const override { return false; }
  bool AreSame(size_t key, size_t other) const override { return key == other; }
  Expiry now() const override { return now_; }
  size_t Savepoint() const override { return 0; }
  void UndoTo(size_t /*savepoint*/) override {}

 private:
  const Expiry now_ = ExpiryNow(SystemClock());
};

// Any gRPC client may send a program, so nothing in it is trusted.
struct EncodedStep {
  absl::Status Take(Decoder& in, size_t key_count) {
    arguments.clear();
    keys.clear();
    for (auto left = in.TakeNumber<uint32_t>(); left > 0 && in.ok(); --left) {
      arguments.push_back(in.TakeBytes<uint32_t>());
    }
    if (arguments.empty()) {
      known_reply = in.TakeBytes<uint32_t>();
      return in.ok() ? absl::OkStatus() : Malformed();
    }
    WEIR_ASSIGN_OR_RETURN(command, CommandFor(arguments));
    WEIR_ASSIGN_OR_RETURN(const size_t count, command->CountKeys(arguments));
    while (keys.size() < count) {
      if (keys.emplace_back(in.TakeNumber<uint32_t>()) >= key_count) return Malformed();
    }
    return in.ok() && command->run != nullptr ? absl::OkStatus() : Malformed();
  }

  static absl::Status Malformed() { return InvalidArgument("the program is malformed"); }

  const Command* command = nullptr;
  absl::InlinedVector<std::string_view, 8> arguments;
  absl::InlinedVector<uint32_t, 4> keys;
  std::string_view known_reply;
};

}  // namespace

std::string BeginProgram(bool resp3, bool is_transaction) {
  return {static_cast<char>((resp3 ? kResp3 : 0) | (is_transaction ? kIsTransaction : 0))};
}

void AppendStep(std::string& program, Arguments arguments, std::span<const uint32_t> keys) {
  size_t size = program.size() + sizeof(uint32_t) * (1 + arguments.size() + keys.size());
  for (const std::string_view argument : arguments) size += argument.size();
  if (size > program.capacity()) program.reserve(size);
  PutNumber<uint32_t>(program, static_cast<uint32_t>(arguments.size()));
  for (const std::string_view argument : arguments) PutBytes<uint32_t>(program, argument);
  for (const uint32_t key : keys) PutNumber<uint32_t>(program, key);
}

void AppendKnownReply(std::string& program, std::string_view reply) {
  PutNumber<uint32_t>(program, 0);
  PutBytes<uint32_t>(program, reply);
}

absl::StatusOr<std::string> CommandInterpreter::Run(std::string_view program, size_t keys,
                                                    Transaction& transaction) const {
  Decoder in(program);
  const auto flags = in.TakeNumber<uint8_t>();
  std::string out;
  Reply reply(out, (flags & kResp3) != 0, max_reply_bytes_);
  size_t steps = 0;
  for (EncodedStep step; !in.rest().empty(); ++steps) {
    WEIR_RETURN_IF_ERROR(step.Take(in, keys));
    if (step.arguments.empty()) {
      reply.Raw(step.known_reply);
      continue;
    }
    // As in Redis, a step's error is only its reply.
    Step{*step.command, step.arguments, step.keys, transaction, reply, limits_}.Run().IgnoreError();
  }
  if ((flags & kIsTransaction) != 0) out.insert(0, fmt::format("*{}\r\n", steps));
  return out;
}

absl::StatusOr<std::string> CommandInterpreter::RunWithoutKeys(std::string_view program) const {
  NoKeys none;
  return Run(program, 0, none);
}

}  // namespace weir::redis
