#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "base/key_value.h"

// A program decides what to write from what it reads, while its keys' shards are locked. That is
// how Redis's commands, transactions and scripts are atomic. To the cache a program is only bytes,
// so it can be forwarded to its keys' owner.
//
// The operations kInspect and kRun each name one key of a program. One that stands alone has the
// program as its value, and its result has the reply. In an atomic batch all operations are of
// these kinds, and the first has both. If one has a condition that does not hold, its status is
// ABORTED.

namespace weir {

// Gives a program its keys, by the indexes of their operations.
class Transaction {
 public:
  // Runs a plain operation, whose store and key are ignored, and which has no request id. It may
  // write only a key of kRun, and read that only if it was given `must_read`.
  virtual Result Run(size_t key, Operation operation) = 0;
  virtual bool HasRows(size_t key) const = 0;
  virtual bool AreSame(size_t key, size_t other) const = 0;
  // It stands still while the program runs.
  virtual Expiry now() const = 0;

  // UndoTo() takes back the writes that were made since Savepoint() gave that number.
  virtual size_t Savepoint() const = 0;
  virtual void UndoTo(size_t savepoint) = 0;

 protected:
  ~Transaction() = default;
};

// Thread-safe. It must not block, and may be given one program several times.
class Interpreter {
 public:
  virtual ~Interpreter() = default;

  // Gives the reply. After an error, nothing that the program has written is kept.
  virtual absl::StatusOr<std::string> Run(std::string_view program, size_t keys,
                                          Transaction& transaction) const = 0;
};

}  // namespace weir
