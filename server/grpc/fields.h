#pragma once

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>

#include <array>
#include <cstdint>
#include <string_view>

#include "base/key_value.h"
#include "weir/v1/cache.pb.h"

// This is the wire format of protocol buffers, for messages that are handled without a parser.

namespace weir {

// These give a field's tag, from its number.
constexpr uint32_t NumberTag(int field) { return field << 3; }
constexpr uint32_t BytesTag(int field) { return field << 3 | 2; }

struct Field {
  uint32_t tag = 0;
  uint64_t number = 0;     // A NumberTag() sets it.
  std::string_view bytes;  // A BytesTag() sets it, to bytes, a string or a message.
};

// Calls `visit` with each field in turn. Gives false if `message` is malformed.
bool ForEachField(std::string_view message, auto visit) {
  using google::protobuf::internal::WireFormatLite;
  google::protobuf::io::CodedInputStream input(reinterpret_cast<const uint8_t*>(message.data()),
                                               static_cast<int>(message.size()));
  while (const uint32_t tag = input.ReadTag()) {
    Field field = {.tag = tag};
    const int number = WireFormatLite::GetTagFieldNumber(tag);
    if (number == 0) return false;
    if (tag == BytesTag(number)) {
      int size = 0;
      if (!input.ReadVarintSizeAsInt(&size)) return false;
      field.bytes = message.substr(input.CurrentPosition(), size);
      if (!input.Skip(size)) return false;
    } else if (tag == NumberTag(number) ? !input.ReadVarint64(&field.number)
                                        : !WireFormatLite::SkipField(&input, tag)) {
      return false;
    }
    visit(field);
  }
  return input.ConsumedEntireMessage();
}

// Says where one kind of operation stands in the API's messages, by the numbers of their fields.
// The number is 0 if it has no such field.
struct OperationFields {
  const char* method = nullptr;  // It is null for a kind that only a batch can have.
  int operation = 0;             // This is a field of v1::Operation.
  int result = 0;                // This is a field of v1::OperationResult.
  int answer = 0;  // This field of the response holds an answer that is a flag or a number.

  // These are fields of the request, beside `store` and `key`.
  int value = 0;
  int if_absent = 0;
  int if_value = 0;
  int if_version = 0;
  int flush = 0;
  int delta = 0;
  int request_id = 0;
  int ttl_ms = 0;
  int keep_ttl = 0;
  int persist = 0;
  int columns = 0;
  int changes = 0;
  int must_read = 0;
  int tolerates_stale = 0;
};

constexpr OperationFields FieldsOfProgram(int operation, int result) {
  return {.operation = operation,
          .result = result,
          .answer = v1::ProgramResponse::kWroteFieldNumber,
          .value = v1::ProgramRequest::kProgramFieldNumber,
          .if_version = v1::ProgramRequest::kIfVersionFieldNumber,
          .must_read = v1::ProgramRequest::kMustReadFieldNumber,
          .tolerates_stale = v1::ProgramRequest::kToleratesStaleFieldNumber};
}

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
     .if_version = v1::PutRequest::kIfVersionFieldNumber,
     .flush = v1::PutRequest::kFlushFieldNumber,
     .request_id = v1::PutRequest::kRequestIdFieldNumber,
     .ttl_ms = v1::PutRequest::kTtlMsFieldNumber,
     .keep_ttl = v1::PutRequest::kKeepTtlFieldNumber},
    {.method = "Delete",
     .operation = v1::Operation::kDeleteFieldNumber,
     .result = v1::OperationResult::kDeleteFieldNumber,
     .answer = v1::DeleteResponse::kAppliedFieldNumber,
     .if_version = v1::DeleteRequest::kIfVersionFieldNumber},
    {.method = "Increment",
     .operation = v1::Operation::kIncrementFieldNumber,
     .result = v1::OperationResult::kIncrementFieldNumber,
     .answer = v1::IncrementResponse::kValueFieldNumber,
     .delta = v1::IncrementRequest::kDeltaFieldNumber,
     .request_id = v1::IncrementRequest::kRequestIdFieldNumber,
     .ttl_ms = v1::IncrementRequest::kTtlMsFieldNumber},
    {.method = "Expire",
     .operation = v1::Operation::kExpireFieldNumber,
     .result = v1::OperationResult::kExpireFieldNumber,
     .answer = v1::ExpireResponse::kFoundFieldNumber,
     .ttl_ms = v1::ExpireRequest::kTtlMsFieldNumber,
     .persist = v1::ExpireRequest::kPersistFieldNumber},
    {.method = "GetRow",
     .operation = v1::Operation::kGetRowFieldNumber,
     .result = v1::OperationResult::kGetRowFieldNumber,
     .columns = v1::GetRowRequest::kColumnsFieldNumber},
    {.method = "UpdateRow",
     .operation = v1::Operation::kUpdateRowFieldNumber,
     .result = v1::OperationResult::kUpdateRowFieldNumber,
     .answer = v1::UpdateRowResponse::kAppliedFieldNumber,
     .if_version = v1::UpdateRowRequest::kIfVersionFieldNumber,
     .flush = v1::UpdateRowRequest::kFlushFieldNumber,
     .request_id = v1::UpdateRowRequest::kRequestIdFieldNumber,
     .ttl_ms = v1::UpdateRowRequest::kTtlMsFieldNumber,
     .changes = v1::UpdateRowRequest::kChangesFieldNumber},
    FieldsOfProgram(v1::Operation::kInspectFieldNumber, v1::OperationResult::kInspectFieldNumber),
    FieldsOfProgram(v1::Operation::kRunFieldNumber, v1::OperationResult::kRunFieldNumber),
});
static_assert(kOperationFields.size() == kOperationTraits.size());

inline const OperationFields& FieldNumbersOf(Operation::Kind kind) {
  return kOperationFields[static_cast<size_t>(kind)];
}

}  // namespace weir
