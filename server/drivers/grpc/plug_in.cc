#include "server/drivers/grpc/plug_in.h"

#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>

#include <algorithm>
#include <utility>

#include "base/status.h"
#include "base/text.h"
#include "base/time.h"
#include "weir/v1/store.pb.h"

namespace weir::plug_in {
namespace {

using google::protobuf::MessageLite;
using std::chrono::system_clock;

// A call notices this soon that it has been abandoned.
constexpr auto kLongestWait = std::chrono::milliseconds(50);
constexpr size_t kMaxQuotedBytes = 300;
constexpr size_t kLeastRequestBytes = size_t{16} << 10;

// On the wire, 0 stands for no deadline.
uint64_t MillisecondsOf(Expiry expiry) {
  return std::max<int64_t>(1, expiry.time_since_epoch().count());
}

Expiry ExpiryOf(const v1::StoreItem& message) {
  const uint64_t time = message.expires_ms();
  if (time == 0 || time >= MillisecondsOf(kNoExpiry)) return kNoExpiry;
  return Expiry(std::chrono::milliseconds(time));
}

absl::StatusOr<std::vector<Item>> ItemsOf(
    const google::protobuf::RepeatedPtrField<v1::StoreItem>& messages) {
  std::vector<Item> items;
  for (const v1::StoreItem& message : messages) {
    if (message.value().size() > kMaxValueBytes) {
      return Internal("the plug-in sent a value of over {} bytes", kMaxValueBytes);
    }
    // Nobody can ask for such a key.
    if (message.key().size() > kMaxKeyBytes) continue;
    items.push_back(message.has_value() ? Item(message.key(), message.value(), ExpiryOf(message))
                                        : Item(message.key(), std::nullopt));
  }
  return items;
}

template <typename Failure>
absl::Status ErrorOf(const Failure& failure, absl::StatusCode passing, absl::StatusCode lasting) {
  return {failure.retry() ? passing : lasting,
          "the plug-in says " + Quote(failure.reason(), kMaxQuotedBytes)};
}

// A failure counts even if its key has an item too, since that must not pass for "not found".
Store::Loaded MatchToKeys(std::span<const std::string> keys, std::span<const Item> items,
                          const v1::LoadResponse& response) {
  Store::LoadedKeys loaded;
  for (const std::string& key : keys) {
    const bool has_item = !items.empty() && items.front().key() == key;
    const auto failure = std::ranges::find(response.failures(), key, &v1::LoadFailure::key);
    if (failure != response.failures().end()) {
      loaded.emplace_back(
          ErrorOf(*failure, absl::StatusCode::kUnavailable, absl::StatusCode::kFailedPrecondition));
    } else if (has_item) {
      loaded.emplace_back(items.front());
    } else {
      break;
    }
    if (has_item) items = items.subspan(1);
  }
  if (items.empty() && loaded.empty() == keys.empty()) return loaded;
  return Internal("Load must give an item for each key, found or not, in the order asked");
}

Store::Written OutcomesOf(std::span<const Item> items, const v1::WriteResponse& response) {
  std::vector<absl::Status> outcomes(items.size());
  for (const v1::WriteFailure& failure : response.failures()) {
    const auto item = std::ranges::find(items, failure.key(), &Item::key);
    if (item == items.end()) return Internal("Write failed for a key that it was not given");
    outcomes[item - items.begin()] =
        ErrorOf(failure, absl::StatusCode::kAborted, absl::StatusCode::kInvalidArgument);
  }
  return outcomes;
}

}  // namespace

bool MayBeOneKeys(const absl::Status& error) {
  return !error.ok() && !absl::IsUnavailable(error) && !absl::IsDeadlineExceeded(error) &&
         !absl::IsCancelled(error) && !absl::IsUnauthenticated(error);
}

// gRPC's own blocking call cannot be given up before its deadline.
template <typename Response, typename Request>
absl::StatusOr<Response> Stub::Call(std::string_view method, const Request& request,
                                    const CallLimit& limit) {
  ++calls_;
  grpc::CompletionQueue queue;
  grpc::ClientContext context;
  if (limit.deadline() != kNoDeadline) {
    context.set_deadline(system_clock::now() + (limit.deadline() - SteadyNow()));
  }
  const std::string path = fmt::format("/weir.v1.StoreService/{}", method);
  const auto call = grpc::TemplatedGenericStub<MessageLite, MessageLite>(channel_).PrepareUnaryCall(
      &context, path, request, &queue);
  Response response;
  grpc::Status status;
  call->StartCall();
  call->Finish(&response, &status, &status);
  void* tag = nullptr;
  bool ok = false;
  while (queue.AsyncNext(&tag, &ok, system_clock::now() + kLongestWait) != queue.GOT_EVENT) {
    if (limit.Reached()) context.TryCancel();
  }
  if (!status.ok() && limit.Reached()) return Unavailable("no answer came within the `timeout`");
  if (status.ok()) return response;
  const auto code = static_cast<absl::StatusCode>(status.error_code());
  return absl::Status(code, fmt::format("{} gave {} {}", method, absl::StatusCodeToString(code),
                                        Quote(status.error_message(), kMaxQuotedBytes)));
}

absl::StatusOr<Description> Stub::Describe(const CallLimit& limit) {
  const auto response = Call<v1::DescribeResponse>("Describe", v1::DescribeRequest(), limit);
  if (absl::IsUnimplemented(response.status())) return Description();
  WEIR_RETURN_IF_ERROR(response.status());
  Description description{.claims = response->claims(),
                          .partition_claims = response->partition_claims(),
                          .blocks = response->blocks(),
                          .expiry = response->expiry(),
                          .scan = response->scan()};
  if (const uint64_t most = response->max_request_bytes(); most != 0) {
    if (most < kLeastRequestBytes) {
      return FailedPrecondition("the plug-in's max_request_bytes is below {}", kLeastRequestBytes);
    }
    description.max_request_bytes = most;
  }
  return description;
}

Store::Loaded Stub::Load(std::span<const std::string> keys, size_t max_bytes,
                         const CallLimit& limit) {
  v1::LoadRequest request;
  for (const std::string& key : keys) request.add_keys(key);
  request.set_max_bytes(max_bytes);
  WEIR_ASSIGN_OR_RETURN(const auto response, Call<v1::LoadResponse>("Load", request, limit));
  WEIR_ASSIGN_OR_RETURN(const std::vector<Item> items, ItemsOf(response.items()));
  return MatchToKeys(keys, items, response);
}

absl::StatusOr<Item> Stub::LoadOne(const std::string& key, const CallLimit& limit) {
  WEIR_ASSIGN_OR_RETURN(const Store::LoadedKeys loaded, Load({&key, 1}, 0, limit));
  return loaded.front();
}

Store::LoadedBlock Stub::LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                                   const CallLimit& limit) {
  v1::LoadBlockRequest request;
  request.set_prefix(block.prefix);
  request.set_first(block.first);
  request.set_count(block.count);
  request.set_max_items(max_items);
  request.set_max_bytes(max_bytes);
  WEIR_ASSIGN_OR_RETURN(const auto response,
                        Call<v1::LoadBlockResponse>("LoadBlock", request, limit));
  WEIR_ASSIGN_OR_RETURN(std::vector<Item> items, ItemsOf(response.items()));
  return Store::BlockItems{std::move(items), response.complete()};
}

absl::StatusOr<Store::ListPage> Stub::Scan(const Store::ListQuery& query, const CallLimit& limit) {
  v1::StoreServiceScanRequest request;
  request.set_prefix(query.prefix);
  request.set_cursor(query.cursor);
  request.set_limit(std::max<size_t>(1, query.max_items));
  request.set_max_bytes(query.max_bytes);
  request.set_keys_only(query.max_bytes == 0);
  if (query.expired_by) request.set_expired_by_ms(MillisecondsOf(*query.expired_by));
  WEIR_ASSIGN_OR_RETURN(const auto response,
                        Call<v1::StoreServiceScanResponse>("Scan", request, limit));
  // Only the plug-in can make a cursor, so the page cannot be cut.
  if (std::cmp_greater(response.items_size(), request.limit())) {
    return Internal("Scan gave {} items for a `limit` of {}", response.items_size(),
                    request.limit());
  }
  Store::ListPage page{.cursor = response.cursor()};
  size_t bytes = 0;
  for (const v1::StoreItem& message : response.items()) {
    if (message.key().size() > kMaxKeyBytes) continue;
    const bool has_value =
        message.has_value() && bytes < query.max_bytes && message.value().size() <= kMaxValueBytes;
    const std::string_view value = has_value ? message.value() : std::string_view("");
    page.items.push_back({Item(message.key(), value, ExpiryOf(message)), has_value});
    bytes += value.size();
  }
  return page;
}

Store::Written Stub::Write(std::span<const Item> items, const std::optional<ClaimChange>& claim,
                           const CallLimit& limit) {
  v1::WriteRequest request;
  for (const Item& item : items) {
    v1::StoreItem& message = *request.add_items();
    message.set_key(item.key().data(), item.key().size());
    if (!item.found()) continue;
    message.set_value(item.value().data(), item.value().size());
    if (item.has_expiry()) message.set_expires_ms(MillisecondsOf(item.expiry()));
  }
  if (claim) {
    request.mutable_claim()->set_expected(claim->expected);
    request.mutable_claim()->set_replacement(claim->replacement);
    request.mutable_claim()->set_id(claim->id);
  }
  WEIR_ASSIGN_OR_RETURN(const auto response, Call<v1::WriteResponse>("Write", request, limit));
  return OutcomesOf(items, response);
}

absl::Status Stub::WriteOne(const Item& item, const CallLimit& limit) {
  const Store::Written written = Write({&item, 1}, std::nullopt, limit);
  return written.ok() ? written->front() : written.status();
}

absl::StatusOr<std::string> Stub::ReadClaim(ClaimId id, const CallLimit& limit) {
  v1::ReadClaimRequest request;
  request.set_id(id);
  WEIR_ASSIGN_OR_RETURN(const auto response,
                        Call<v1::ReadClaimResponse>("ReadClaim", request, limit));
  return response.claim();
}

}  // namespace weir::plug_in
