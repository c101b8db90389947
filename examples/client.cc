// Calls a running daemon: a batch, a TTL, a value over gRPC's default limit, and a safe retry.
//
//   build/examples/weir_example_client [ADDRESS]
//
// It reads WEIR_ADDRESS, WEIR_CA_FILE and WEIR_TOKEN_FILE, as the commands do.

#include "client/client.h"

#include <cstdlib>
#include <iostream>
#include <random>
#include <thread>

#include "base/await.h"
#include "base/status.h"

namespace {

using Kind = weir::Operation::Kind;

constexpr std::chrono::seconds kTimeout(5);  // Without a deadline, a call could wait for ever.
constexpr int kAttempts = 5;

std::string Variable(const char* name, std::string_view otherwise = "") {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  return std::string(value != nullptr ? value : otherwise);
}

weir::Results CallOnce(weir::Client& client, const std::vector<weir::Operation>& batch) {
  const weir::Time deadline = std::chrono::steady_clock::now() + kTimeout;
  // Every call is asynchronous; Await() blocks until its callback has run.
  WEIR_ASSIGN_OR_RETURN(auto results, weir::Await<weir::Results>([&](auto done) {
                          client.Execute(batch, {.deadline = deadline}, std::move(done));
                        }));
  // A batch is not atomic: each operation may fail alone.
  for (const weir::Result& result : results) WEIR_RETURN_IF_ERROR(result.status);
  return results;
}

// Sends a batch until it succeeds, so the batch must be safe to repeat.
weir::Results Call(weir::Client& client, const std::vector<weir::Operation>& batch) {
  for (int attempt = 1;; ++attempt) {
    weir::Results results = CallOnce(client, batch);
    const bool worth_retrying =
        absl::IsUnavailable(results.status()) || absl::IsDeadlineExceeded(results.status());
    if (!worth_retrying || attempt == kAttempts) return results;
    std::this_thread::sleep_for(std::chrono::milliseconds(50 << attempt));
  }
}

absl::Status Run(const weir::ClientOptions& options) {
  WEIR_ASSIGN_OR_RETURN(const auto client, weir::Client::Connect(options));

  // weir::Client has raised gRPC's limit of 4 MiB on answers.
  const std::string photo(size_t{5} << 20, '\0');
  const std::vector<weir::Operation> batch = {
      {.kind = Kind::kPut, .key = "greeting", .value = "hello"},
      {.kind = Kind::kPut, .key = "photo", .value = photo},
      {.kind = Kind::kGet, .key = "greeting"},
      {.kind = Kind::kGet, .key = "photo"},
      // This key expires in a minute, unless it is written again.
      {.kind = Kind::kPut, .key = "session", .value = "ann", .ttl_ms = 60'000},
  };
  WEIR_ASSIGN_OR_RETURN(const auto results, Call(*client, batch));
  if (results[3].item.value() != photo) return absl::AbortedError("somebody has changed the photo");
  std::cout << results[2].item.value() << '\n';

  // A call that failed may have been applied. Every attempt has the same id, so it counts once.
  std::random_device random;
  const std::string id = fmt::format("{:x}-{:x}-{:x}", random(), random(), random());
  const weir::Operation visit = {
      .kind = Kind::kIncrement, .key = "visits", .delta = 1, .request_id = id};
  WEIR_ASSIGN_OR_RETURN(const auto counted, Call(*client, {visit}));
  std::cout << counted[0].number << '\n';
  return absl::OkStatus();
}

}  // namespace

int main(int argc, char** argv) {
  const absl::Status status =
      Run({.address = argc > 1 ? argv[1] : Variable("WEIR_ADDRESS", weir::kDefaultAddress),
           .security = {.ca_file = Variable("WEIR_CA_FILE"),
                        .token_file = Variable("WEIR_TOKEN_FILE")}});
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
