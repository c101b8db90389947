#pragma once

#include <map>

#include "server/redis/queue.h"
#include "server/redis/shared.h"

namespace weir::redis {

// Holds what one client has chosen, and turns its commands into requests. The commands that are
// served on the connection use its public members.
class Session {
 public:
  // This is the state between WATCH or MULTI, and EXEC.
  struct Pending {
    bool open = false;    // MULTI has been sent.
    bool failed = false;  // A command could not be queued.
    std::vector<std::vector<std::string>> commands;
    // It maps a store and key to a version.
    std::map<std::pair<std::string_view, std::string>, std::string> watched;
    size_t bytes = 0;
  };

  Session(Shared& shared, Host& host, RequestMeter& meter);

  // The bytes of the arguments must last until the request has left the queue.
  void Take(Arguments arguments, size_t bytes, Time now);
  // Answers with the error, and ends the connection.
  void Fail(const absl::Status& error, Time now);

  // Looks the token up again, since the file of tokens may have changed.
  void ReviewAccess();
  // Gives false, and changes nothing, if the token is not known.
  bool Authenticate(std::string_view user, std::string_view token);
  void ForgetToken();
  bool authenticated() const { return access_ != Access::kNone; }
  bool may_write() const { return access_ == Access::kWrite; }
  Parser::Limits limits() const;

  absl::StatusOr<size_t> ParseDatabase(std::string_view text) const;
  Location Locate(std::string_view key, size_t in_database) const;

  // A served command writes its reply here, unless it gives an error or calls one of the next
  // three.
  Reply reply() { return {*out_, resp3}; }
  void Defer(Job job);
  // Runs the commands as one program, unless a watched key has changed.
  absl::Status Commit(Pending transaction);
  // Adds a command on keys to the request or transaction that is being made.
  absl::Status AddStep(const Command& command, Arguments arguments);

  Shared& shared;
  Host& host;
  Queue queue;
  const uint64_t id = shared.next_connection++;
  bool resp3 = false;
  size_t database = 0;
  std::string name;
  std::string library_name;
  std::string library_version;
  Pending pending;
  bool closing = false;  // No more commands are read.

 private:
  absl::Status Dispatch(Arguments arguments);
  // Gives false if it has answered with an error.
  bool Admit(const Command& command);
  absl::Status Enqueue(const Command& command, Arguments arguments);
  absl::Status CheckTransactionSize(size_t bytes) const;
  absl::Status Perform(const Command& command, Arguments arguments);
  absl::Status FinishProgram();

  std::optional<Tokens::Digest> token_;
  Access access_ = Access::kNone;
  // These three are for the request that is being made.
  Request* request_ = nullptr;
  std::string* out_ = nullptr;
  std::optional<ProgramBuilder> program_;
};

}  // namespace weir::redis
