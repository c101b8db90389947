#include <condition_variable>
#include <mutex>

#include "base/change.h"
#include "base/status.h"
#include "client/client.h"
#include "tests/benchmarks/peers.h"

namespace weir::bench {
namespace {

class RowTarget final : public Target {
 public:
  RowTarget(std::unique_ptr<Client> client, bool pipeline)
      : options_{.stream = pipeline ? 1U : 0U}, client_(std::move(client)) {
    AppendChange(changes_, {"count", "1", Change::Kind::kAdd});
    AppendChange(changes_, {"cost", "0.0004", Change::Kind::kAdd});
    AppendChange(changes_, {"seen", "2030-01-01T00:00:00Z"});
  }

  std::string Name() const override { return "Weir"; }

  void Send(Request& request) override {
    const Operation update{
        .kind = Operation::Kind::kUpdateRow, .key = request.steps.front().key, .value = changes_};
    client_->Execute({update}, options_, [this, &request](const Results& results) {
      const std::lock_guard lock(mutex_);
      answered_.emplace_back(&request, results.ok() ? results->front().status : results.status());
      changed_.notify_one();
    });
  }

  absl::Status Poll(Time until, Receiver receive) override {
    std::unique_lock lock(mutex_);
    changed_.wait_for(lock, std::min<Duration>(until - SteadyNow(), std::chrono::seconds(1)),
                      [this] { return !answered_.empty(); });
    const auto answered = std::exchange(answered_, {});
    lock.unlock();
    for (const auto& [request, status] : answered) receive(*request, {status, {std::nullopt}});
    return absl::OkStatus();
  }

 private:
  const CallOptions options_;
  std::string changes_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<std::pair<Request*, absl::Status>> answered_;
  const std::unique_ptr<Client> client_;
};

}  // namespace

Connected ConnectToRowStore(const std::string& address, bool pipeline) {
  WEIR_ASSIGN_OR_RETURN(std::unique_ptr<Client> client, Client::Connect({.address = address}));
  return std::make_unique<RowTarget>(std::move(client), pipeline);
}

}  // namespace weir::bench
