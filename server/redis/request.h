#pragma once

#include <forward_list>
#include <memory>

#include "absl/container/flat_hash_map.h"
#include "absl/container/inlined_vector.h"
#include "server/redis/command.h"

namespace weir::redis {

// Work that runs once all earlier replies have been given. No later command is read until it has
// given its own, which it may do on any thread.
using Job = Callback<const CallOptions&, Callback<absl::StatusOr<std::string>>>;

// One command, or one transaction, from when it is read until its reply is given.
struct Request {
  enum class Kind : uint8_t { kAnswered, kOneKey, kSeveralKeys, kJob };

  // Holds what few requests need.
  struct Extra {
    std::vector<Operation> operations;
    std::vector<Operation> split;  // These may run in their place, if they cannot be atomic.
    std::forward_list<std::string> texts;  // The operations may point into these.
    Job job;
  };

  Extra& MakeExtra() { return *(extra ? extra : extra = std::make_unique<Extra>()); }

  const Command* command = nullptr;  // It is null if there is none of that name.
  Kind kind = Kind::kAnswered;
  Plain plain;                   // This is for kOneKey.
  std::string text;              // This is the program; or else the reply, if it needed none.
  std::optional<Result> result;  // It is set once the cache has answered.
  Time arrived;
  size_t bytes = 0;
  std::unique_ptr<Extra> extra;
  // This is the input that it and earlier requests point into, if the connection has moved on.
  std::forward_list<std::vector<char>> inputs;
};

// Where a Redis key is kept.
struct Location {
  std::string_view store;
  std::string_view key;
};

// Makes a request of the commands that are to run as one program.
class ProgramBuilder {
 public:
  ProgramBuilder(bool resp3, bool is_transaction);

  // The bytes of these keys must last as long as the request.
  void Add(const Command& command, Arguments arguments, std::span<const Location> keys);
  void Watch(Location key, const std::string& version);
  void AddKnownReply(std::string_view reply);
  size_t size() const { return program_.size(); }

  // The request must not move afterwards. With no keys, it is left with the program as its text.
  void Finish(Request& request) &&;

 private:
  struct Use {
    bool overwritten = false;  // A step has replaced the key, so later ones need no load.
    bool reads = false;
    bool decides = false;  // What is written may depend on what is read.
  };

  uint32_t NumberOf(Location key);

  const bool resp3_;
  const bool is_transaction_;
  std::string program_;
  absl::InlinedVector<Operation, 1> operations_;
  absl::InlinedVector<Use, 1> uses_;
  absl::InlinedVector<uint32_t, 4> last_keys_;
  // It has each key but the first.
  absl::flat_hash_map<std::pair<std::string_view, std::string_view>, uint32_t> numbers_;
};

}  // namespace weir::redis
