#include "server/drivers/pooled_store.h"

#include <deque>

#include "base/asio_executor.h"
#include "base/mutex.h"
#include "base/status.h"

namespace weir {
namespace {

// How often overdue calls are looked for. They are also given this long past their deadline, since
// the driver's own error says more. An executor's timers cannot be cancelled, so one for each call
// would pile up.
constexpr Duration kSweepPeriod = std::chrono::milliseconds(100);

absl::Status TimedOut() { return Unavailable("the store did not answer within its `timeout`"); }
absl::Status Closed() { return Unavailable("the store has been closed"); }

// Answered by whichever of Run() and Fail() finishes first.
class Call {
 public:
  explicit Call(Time deadline) : limit(deadline) {}
  virtual ~Call() = default;
  virtual void Run(Connection& connection) = 0;
  virtual void Fail(const absl::Status& error) = 0;

  CallLimit limit;
};

template <typename Outcome, typename Work>
class TypedCall final : public Call {
 public:
  TypedCall(Time deadline, Callback<Outcome> done, Work work)
      : Call(deadline), done_(std::move(done)), work_(std::move(work)) {}

  void Run(Connection& connection) override {
    Answer(limit.Reached() ? Outcome(TimedOut()) : work_(connection, limit));
  }

  void Fail(const absl::Status& error) override {
    Answer(error);
    limit.Abandon();
  }

 private:
  void Answer(Outcome outcome) {
    if (!answered_.exchange(true)) std::exchange(done_, nullptr)(std::move(outcome));
  }

  std::atomic<bool> answered_ = false;
  Callback<Outcome> done_;
  Work work_;
};

// A queue of calls, served in order by a fixed number of connections.
class Lane {
 public:
  Lane(const std::string& name, Driver& driver, size_t connections)
      : threads_(name, static_cast<int>(connections)) {
    for (size_t i = 0; i < connections; ++i) {
      connections_.push_back(driver.NewConnection());
      idle_.push_back(connections_.back().get());
    }
  }

  template <typename Outcome, typename Work>
  void Submit(Time deadline, Callback<Outcome> done, Work work) {
    const std::shared_ptr<Call> call =
        std::make_shared<TypedCall<Outcome, Work>>(deadline, std::move(done), std::move(work));
    if (const absl::Status status = Enqueue(call); !status.ok()) call->Fail(status);
  }

  void FailDueBy(Time time, const absl::Status& error) {
    for (const auto& call : TakeDueBy(time)) call->Fail(error);
  }

  void Close() {
    {
      const MutexLock lock(mutex_);
      closed_ = true;
    }
    FailDueBy(kNoDeadline, Closed());
    threads_.Stop();
  }

 private:
  using Calls = std::deque<std::shared_ptr<Call>>;

  absl::Status Enqueue(const std::shared_ptr<Call>& call) {
    const MutexLock lock(mutex_);
    if (closed_) return Closed();
    if (waiting_.size() >= kMaxWaitingCalls) {
      return Unavailable("{} calls are already waiting for the store", kMaxWaitingCalls);
    }
    waiting_.push_back(call);
    if (!idle_.empty()) {
      threads_.Post([this, connection = idle_.back()] { Serve(*connection); });
      idle_.pop_back();
    }
    return absl::OkStatus();
  }

  void Serve(Connection& connection) {
    std::shared_ptr<Call> call;
    while ((call = Next(connection, call))) call->Run(connection);
  }

  // Null if none is waiting; the connection is then idle.
  std::shared_ptr<Call> Next(Connection& connection, const std::shared_ptr<Call>& finished) {
    const MutexLock lock(mutex_);
    std::erase(running_, finished);
    if (waiting_.empty()) {
      idle_.push_back(&connection);
      return nullptr;
    }
    running_.push_back(std::move(waiting_.front()));
    waiting_.pop_front();
    return running_.back();
  }

  Calls TakeDueBy(Time time) {
    const MutexLock lock(mutex_);
    Calls due;
    for (Calls* calls : {&running_, &waiting_}) {
      for (auto& call : *calls) {
        if (call->limit.deadline() <= time) due.push_back(std::move(call));
      }
      std::erase(*calls, nullptr);
    }
    return due;
  }

  std::vector<std::unique_ptr<Connection>> connections_;
  Mutex mutex_;
  std::vector<Connection*> idle_ ABSL_GUARDED_BY(mutex_);
  Calls waiting_ ABSL_GUARDED_BY(mutex_);
  Calls running_ ABSL_GUARDED_BY(mutex_);
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
  AsioExecutor threads_;
};

class PooledStore final : public Store {
 public:
  explicit PooledStore(std::unique_ptr<Driver> driver) : driver_(std::move(driver)) { Sweep(); }

  ~PooledStore() override {
    sweeper_.Stop();
    for (Lane* lane : {&loads_, &changes_, &claims_}) lane->Close();
  }

  std::string Location() const override { return driver_->Location(); }
  Traits GetTraits() const override { return driver_->GetTraits(); }
  Requests CountRequests() const override { return driver_->CountRequests(); }
  const Schema& GetSchema() const override { return driver_->GetSchema(); }
  std::vector<std::string> Caveats() const override { return driver_->Caveats(); }

  void Open(Access access, Time deadline, Callback<absl::Status> done) override {
    changes_.Submit(deadline, std::move(done),
                    [access](Connection& connection, const CallLimit& limit) {
                      return connection.Open(access, limit);
                    });
  }

  void Load(std::vector<std::string> keys, size_t max_bytes, Time deadline,
            Callback<Loaded> done) override {
    loads_.Submit(deadline, std::move(done),
                  [keys = std::move(keys), max_bytes](Connection& connection, const auto& limit) {
                    return connection.Load(keys, max_bytes, limit);
                  });
  }

  void LoadBlock(Block block, size_t max_items, size_t max_bytes, Time deadline,
                 Callback<LoadedBlock> done) override {
    loads_.Submit(deadline, std::move(done),
                  [=, block = std::move(block)](Connection& connection, const CallLimit& limit) {
                    return connection.LoadBlock(block, max_items, max_bytes, limit);
                  });
  }

  void Write(std::vector<Item> items, Fence fence, Time deadline, Callback<Written> done) override {
    changes_.Submit(deadline, std::move(done),
                    [items = std::move(items), fence](Connection& connection, const auto& limit) {
                      return connection.Write(items, fence, limit);
                    });
  }

  void ReadClaim(ClaimId id, Time deadline, Callback<FoundClaim> done) override {
    claims_.Submit(deadline, std::move(done), [id](Connection& connection, const CallLimit& limit) {
      return connection.ReadClaim(id, limit);
    });
  }

  void SwapClaim(ClaimId id, uint64_t expected_epoch, Claim claim, Time deadline,
                 Callback<absl::Status> done) override {
    changes_.Submit(deadline, std::move(done),
                    [id, expected_epoch, claim](Connection& connection, const CallLimit& limit) {
                      return connection.SwapClaim(id, expected_epoch, claim, limit);
                    });
  }

 private:
  void Sweep() {
    const Time overdue = SteadyNow() - kSweepPeriod;
    for (Lane* lane : {&loads_, &changes_, &claims_}) lane->FailDueBy(overdue, TimedOut());
    sweeper_.PostAfter(kSweepPeriod, [this] { Sweep(); });
  }

  const std::unique_ptr<Driver> driver_;
  Lane loads_{"store-load", *driver_, driver_->GetTraits().concurrent_loads};
  Lane changes_{"store-write", *driver_, 1};
  Lane claims_{"store-claim", *driver_, 1};
  AsioExecutor sweeper_{"store-deadline", 1};
};

}  // namespace

std::unique_ptr<Store> MakePooledStore(std::unique_ptr<Driver> driver) {
  return std::make_unique<PooledStore>(std::move(driver));
}

}  // namespace weir
