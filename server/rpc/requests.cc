#include "server/rpc/requests.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>
#include <grpcpp/impl/codegen/proto_utils.h>

#include "base/status.h"
#include "base/units.h"

namespace weir {
namespace {

using Kind = Operation::Kind;
using google::protobuf::internal::WireFormatLite;

// A smaller message is harmless whatever it holds, and is spared a second pass.
constexpr size_t kMinBytesToCount = size_t{256} << 10;

// The entries of the lists in a message of this `type`, and in the messages that it has one of.
size_t CountEntries(google::protobuf::io::CodedInputStream& input,
                    const google::protobuf::Descriptor& type) {
  size_t count = 0;
  while (const uint32_t tag = input.ReadTag()) {
    const auto* field = type.FindFieldByNumber(WireFormatLite::GetTagFieldNumber(tag));
    if (field != nullptr && !field->is_repeated() && field->message_type() != nullptr) {
      const auto outer = input.ReadLengthAndPushLimit();
      count += CountEntries(input, *field->message_type());
      input.PopLimit(outer);
    } else if (!WireFormatLite::SkipField(&input, tag)) {
      break;  // Parsing will fail here too.
    } else if (field != nullptr && field->is_repeated()) {
      ++count;
    }
  }
  return count;
}

absl::Status CheckEntries(grpc::ByteBuffer& bytes, const google::protobuf::Descriptor& type,
                          size_t max_batch) {
  grpc::ProtoBufferReader reader(&bytes);
  google::protobuf::io::CodedInputStream input(&reader);
  const size_t count = CountEntries(input, type);
  if (count <= max_batch) return absl::OkStatus();
  return InvalidArgument("the batch has {} members; limits.max_batch is {}", FormatCount(count),
                         FormatCount(max_batch));
}

std::string_view Either(std::string_view own, std::string_view outer) {
  return own.empty() ? outer : own;
}

absl::StatusOr<Operation> OperationOf(const v1::GetRequest& get) {
  return Operation{.kind = Kind::kGet, .store = get.store(), .key = get.key()};
}

absl::StatusOr<Operation> OperationOf(const v1::PutRequest& put) {
  if (put.if_absent() && put.has_if_value()) {
    return InvalidArgument("a Put takes at most one of if_absent and if_value");
  }
  auto condition = Operation::Condition::kNone;
  if (put.if_absent()) condition = Operation::Condition::kIfAbsent;
  if (put.has_if_value()) condition = Operation::Condition::kIfValue;
  return Operation{.kind = Kind::kPut,
                   .store = put.store(),
                   .key = put.key(),
                   .value = put.value(),
                   .condition = condition,
                   .expected = put.if_value(),
                   .flush = put.flush(),
                   .request_id = put.request_id()};
}

absl::StatusOr<Operation> OperationOf(const v1::DeleteRequest& deletion) {
  return Operation{.kind = Kind::kDelete, .store = deletion.store(), .key = deletion.key()};
}

absl::StatusOr<Operation> OperationOf(const v1::IncrementRequest& increment) {
  return Operation{.kind = Kind::kIncrement,
                   .store = increment.store(),
                   .key = increment.key(),
                   .delta = increment.delta(),
                   .request_id = increment.request_id()};
}

absl::StatusOr<Operation> OperationOf(const v1::Operation& operation) {
  if (operation.has_get()) return OperationOf(operation.get());
  if (operation.has_put()) return OperationOf(operation.put());
  if (operation.has_delete_()) return OperationOf(operation.delete_());
  if (operation.has_increment()) return OperationOf(operation.increment());
  return InvalidArgument("it is empty; set one of get, put, delete and increment");
}

Operations Alone(const absl::StatusOr<Operation>& operation) {
  if (!operation.ok()) return operation.status();
  return std::vector{*operation};
}

}  // namespace

absl::Status Parse(grpc::ByteBuffer& bytes, size_t max_batch, google::protobuf::Message& request) {
  if (bytes.Length() >= kMinBytesToCount) {
    WEIR_RETURN_IF_ERROR(CheckEntries(bytes, *request.GetDescriptor(), max_batch));
  }
  if (grpc::SerializationTraits<google::protobuf::Message>::Deserialize(&bytes, &request).ok()) {
    return absl::OkStatus();
  }
  return InvalidArgument("the message is not a {}, or its store or request_id is not UTF-8",
                         request.GetTypeName());
}

Operations OperationsOf(const v1::GetRequest& request) { return Alone(OperationOf(request)); }
Operations OperationsOf(const v1::PutRequest& request) { return Alone(OperationOf(request)); }
Operations OperationsOf(const v1::DeleteRequest& request) { return Alone(OperationOf(request)); }
Operations OperationsOf(const v1::IncrementRequest& request) { return Alone(OperationOf(request)); }

Operations OperationsOf(const v1::BatchGetRequest& request, std::string_view store) {
  store = Either(request.store(), store);
  std::vector<Operation> operations;
  operations.reserve(request.keys_size());
  for (const std::string& key : request.keys()) operations.push_back({.store = store, .key = key});
  return operations;
}

Operations OperationsOf(const v1::BatchRequest& request, std::string_view store) {
  store = Either(request.store(), store);
  std::vector<Operation> operations;
  operations.reserve(request.operations_size());
  for (const v1::Operation& message : request.operations()) {
    absl::StatusOr<Operation> operation = OperationOf(message);
    if (!operation.ok()) {
      return Annotate(operation.status(), fmt::format("member {} of {}", operations.size() + 1,
                                                      request.operations_size()));
    }
    operation->store = Either(operation->store, store);
    operations.push_back(*operation);
  }
  return operations;
}

Operations OperationsOf(const v1::PipelineRequest& request) {
  if (request.has_batch_get()) return OperationsOf(request.batch_get(), request.store());
  if (request.has_batch()) return OperationsOf(request.batch(), request.store());
  return InvalidArgument("the message is empty; set batch_get or batch");
}

}  // namespace weir
