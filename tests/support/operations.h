#pragma once

#include "base/key_value.h"

namespace weir::test {

inline Operation GetOp(std::string_view key) { return {.key = key}; }

inline Operation PutOp(std::string_view key, std::string_view value) {
  return {.kind = Operation::Kind::kPut, .key = key, .value = value};
}

inline Operation DeleteOp(std::string_view key) {
  return {.kind = Operation::Kind::kDelete, .key = key};
}

inline Operation IncrementOp(std::string_view key, int64_t delta = 1, std::string_view id = "") {
  return {.kind = Operation::Kind::kIncrement, .key = key, .delta = delta, .request_id = id};
}

inline Operation PutIfOp(std::string_view key, std::optional<std::string_view> expected,
                         std::string_view value) {
  Operation op = PutOp(key, value);
  op.condition = expected ? Operation::Condition::kIfValue : Operation::Condition::kIfAbsent;
  op.expected = expected.value_or("");
  return op;
}

inline Operation ExpireOp(std::string_view key) {
  return {.kind = Operation::Kind::kExpire, .key = key};
}

inline Operation For(Duration ttl, Operation op) {
  op.ttl_ms = ttl / std::chrono::milliseconds(1);
  return op;
}

// The operation refers to `version`.
inline Operation IfVersion(const uint64_t& version, Operation op) {
  op.condition = Operation::Condition::kIfVersion;
  op.expected = BytesOfVersion(version);
  return op;
}

inline Operation In(std::string_view store, Operation op) {
  op.store = store;
  return op;
}

}  // namespace weir::test
