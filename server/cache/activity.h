#pragma once

#include <algorithm>
#include <list>
#include <memory>
#include <optional>
#include <string>

#include "server/cache/shard/call.h"
#include "server/keyspace/operations.h"
#include "server/keyspace/key.h"

namespace weir {

// One operation of a call.
struct Task {
  const Operation& op() const { return call->operations()[index]; }

  std::shared_ptr<Call> call;
  size_t index = 0;
  Key key;
  Time tried;                 // When it was last tried.
  uint64_t load = 0;          // The token of the load that it waits for.
  size_t journal_bytes = 0;   // What it needs there, once that has been found wanting.
  bool requested = false;     // The admission rules have heard of it.
  bool counted = false;       // As a hit or a miss.
  bool beyond_block = false;  // Its block is cached, but was cut short of its key.
  bool repeat = false;        // Of an earlier request with its id.
};

// A task whose outcome is decided, but must not be told until it is durable.
struct Pending {
  Task task;
  Decision decision;
  std::optional<journal::Answer> answer;  // If the task has an id.
  // Of its change in the journal. 0 if it has none, and only follows the one before it.
  uint64_t sequence = 0;
  bool stored = false;  // Its write is in the store already, so it must not be tried again.
};

// All that is in progress for one key. It exists only while there is any.
struct Activity {
  explicit Activity(const Key& of)
      : bytes(of.bytes), key{of.store, of.in_block, bytes, of.hash, of.home} {}
  Activity(const Activity&) = delete;
  Activity& operator=(const Activity&) = delete;

  bool Idle() const { return waiting.empty() && pending.empty() && !storing && !stalled; }

  bool HasWaiting(uint64_t stream) const {
    return stream != 0 && std::any_of(waiting.rbegin(), waiting.rend(), [stream](const Task& task) {
             return task.call->stream() == stream;
           });
  }
  bool HasPending(uint64_t stream) const {
    return stream != 0 && std::any_of(pending.rbegin(), pending.rend(), [stream](const Pending& p) {
             return p.task.call->stream() == stream;
           });
  }

  const std::string bytes;
  const Key key;

  std::list<Task> waiting;         // For a load, for room, or for their turn; in order of arrival.
  std::list<Pending> pending;      // In the order of the journal. The first has a sequence number.
  Item newest;                     // The last value written among those,
  uint64_t newest_sequence = 0;    // and its number.
  std::optional<Pending> storing;  // A write_through write that the store has yet to confirm.

  // The token of the load whose result may be cached. A write or an Invalidate resets it to 0.
  uint64_t load = 0;
  bool awaits_load = false;  // Some task waits for a load, which may have been cancelled.
  bool stalled = false;      // It is listed as having a task that waits for room.
};

}  // namespace weir
