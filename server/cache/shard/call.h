#pragma once

#include <atomic>
#include <forward_list>
#include <string>
#include <vector>

#include "base/key_value.h"

namespace weir {

// The bytes of keys and values that a store spells otherwise than its caller did.
using Spellings = std::forward_list<std::string>;

// One call of KeyValue::Execute(), until its last operation is answered. Each operation's result
// belongs to the shard of its key; the rest is thread-safe.
class Call {
 public:
  Call(std::vector<Operation> operations, Spellings spellings, const CallOptions& options,
       Time started, size_t max_answer_bytes, Callback<Results> done);

  const std::vector<Operation>& operations() const { return operations_; }
  Time started() const { return started_; }
  Time deadline() const { return deadline_; }
  // Whether any operation is not a Get.
  bool writes() const { return writes_; }
  // Operations on one key that have the same stream, other than 0, run in order.
  uint64_t stream() const { return stream_; }

  // A value that would make the whole answer too large is replaced by an error.
  void SetResult(size_t index, Result result);
  // So many more operations have their results. Under no lock: the last ones answer the call.
  void Finish(size_t count);

 private:
  const std::vector<Operation> operations_;
  const Spellings spellings_;
  const Time started_;
  const Time deadline_;
  const bool writes_;
  const uint64_t stream_;
  const size_t max_answer_bytes_;
  std::vector<Result> results_;
  std::atomic<size_t> answer_bytes_ = 0;
  std::atomic<size_t> unfinished_;
  Callback<Results> done_;
};

}  // namespace weir
