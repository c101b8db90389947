#pragma once

#include "base/program.h"
#include "server/frontend/redis_options.h"
#include "server/redis/step.h"

// A program is a byte of ProgramFlag, and then its steps. A step is its arguments and the numbers
// of its keys, or else a reply that is known already. It is sent between daemons, but never stored.

namespace weir::redis {

// The reply of a transaction is an array of its steps' replies.
std::string BeginProgram(bool resp3, bool is_transaction);
void AppendStep(std::string& program, Arguments arguments, std::span<const uint32_t> keys);
void AppendKnownReply(std::string& program, std::string_view reply);

// Runs programs of Redis commands.
class CommandInterpreter final : public Interpreter {
 public:
  CommandInterpreter(const RedisOptions& options, size_t max_reply_bytes)
      : limits_{options.max_script_instructions, options.max_script_memory},
        max_reply_bytes_(max_reply_bytes) {}

  absl::StatusOr<std::string> Run(std::string_view program, size_t keys,
                                  Transaction& transaction) const override;
  // For a program that has no keys, and so no owner.
  absl::StatusOr<std::string> RunWithoutKeys(std::string_view program) const;

 private:
  const ScriptLimits limits_;
  const size_t max_reply_bytes_;
};

}  // namespace weir::redis
