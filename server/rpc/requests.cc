#include "server/rpc/requests.h"

#include "base/status.h"

namespace weir {
namespace {

using Kind = Operation::Kind;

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
      return Annotate(operation.status(), fmt::format("operation {}", operations.size()));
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
