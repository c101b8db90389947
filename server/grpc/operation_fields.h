#pragma once

#include <array>

#include "base/key_value.h"
#include "weir/v1/cache.pb.h"

namespace weir {

// Says where one kind of operation stands in the API's messages, by the numbers of their fields.
// The number is 0 if it has no such field.
struct OperationFields {
  const char* method = nullptr;
  int operation = 0;  // This is a field of v1::Operation.
  int result = 0;     // This is a field of v1::OperationResult.
  int answer = 0;     // This field of the response holds an answer that is a flag or a number.

  // These are fields of the request, beside `store` and `key`.
  int value = 0;
  int if_absent = 0;
  int if_value = 0;
  int flush = 0;
  int delta = 0;
  int request_id = 0;
};

// These are in the order of Operation::Kind.
inline constexpr auto kOperationFields = std::to_array<OperationFields>({
    {.method = "Get",
     .operation = v1::Operation::kGetFieldNumber,
     .result = v1::OperationResult::kGetFieldNumber},
    {.method = "Put",
     .operation = v1::Operation::kPutFieldNumber,
     .result = v1::OperationResult::kPutFieldNumber,
     .answer = v1::PutResponse::kAppliedFieldNumber,
     .value = v1::PutRequest::kValueFieldNumber,
     .if_absent = v1::PutRequest::kIfAbsentFieldNumber,
     .if_value = v1::PutRequest::kIfValueFieldNumber,
     .flush = v1::PutRequest::kFlushFieldNumber,
     .request_id = v1::PutRequest::kRequestIdFieldNumber},
    {.method = "Delete",
     .operation = v1::Operation::kDeleteFieldNumber,
     .result = v1::OperationResult::kDeleteFieldNumber},
    {.method = "Increment",
     .operation = v1::Operation::kIncrementFieldNumber,
     .result = v1::OperationResult::kIncrementFieldNumber,
     .answer = v1::IncrementResponse::kValueFieldNumber,
     .delta = v1::IncrementRequest::kDeltaFieldNumber,
     .request_id = v1::IncrementRequest::kRequestIdFieldNumber},
});
static_assert(kOperationFields.size() == kOperationTraits.size());

inline const OperationFields& FieldNumbersOf(Operation::Kind kind) {
  return kOperationFields[static_cast<size_t>(kind)];
}

}  // namespace weir
