// Puts, gets and increments through a running daemon, in one batch.
//
//   build/examples/weir_example_client [ADDRESS]

#include "client/client.h"

#include <iostream>

#include "base/await.h"
#include "base/status.h"

namespace {

absl::Status Run(const weir::ClientOptions& options) {
  using Kind = weir::Operation::Kind;
  WEIR_ASSIGN_OR_RETURN(const auto client, weir::Client::Connect(options));
  const std::vector<weir::Operation> batch = {
      {.kind = Kind::kPut, .key = "greeting", .value = "hello"},
      {.kind = Kind::kGet, .key = "greeting"},
      {.kind = Kind::kIncrement, .key = "visits", .delta = 1},
  };
  const weir::Time deadline = std::chrono::steady_clock::now() + std::chrono::seconds(5);

  // Every call is asynchronous; Await() blocks until its callback has run.
  WEIR_ASSIGN_OR_RETURN(const auto results, weir::Await<weir::Results>([&](auto done) {
                          client->Execute(batch, {.deadline = deadline}, std::move(done));
                        }));
  // A batch is not atomic: each operation has a status of its own.
  for (const weir::Result& result : results) WEIR_RETURN_IF_ERROR(result.status);
  std::cout << results[1].item.value() << '\n' << results[2].number << '\n';
  return absl::OkStatus();
}

}  // namespace

int main(int argc, char** argv) {
  weir::ClientOptions options;
  if (argc > 1) options.address = argv[1];
  const absl::Status status = Run(options);
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
