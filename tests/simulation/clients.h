#pragma once

#include <list>
#include <vector>

#include "tests/simulation/ledger.h"
#include "tests/support/node.h"

namespace weir::test {

// Random calls on a node, several at a time, each entered in a ledger. A write with a request id is
// tried until it is answered, across restarts too.
class Clients {
 public:
  struct Habits {
    size_t in_flight = 4;
    size_t max_value = 100;
    size_t ids = 0;  // In all, so that none is forgotten.
    bool ids_on_plain_puts = false;
    bool atomic = false;  // Some batches are.
    bool leases = false;  // Other keys have deadlines.
  };
  static constexpr size_t kMaxBatch = 5;

  Clients(EventLoop& loop, Node& node, Ledger& ledger, uint64_t seed, Habits habits);

  // Begins a call if fewer than the habit are in flight, and the last was not too recent.
  void Act();
  // Begins a try of each write that still wants an answer. False if none does.
  bool Retry();
  bool idle() const { return in_flight_ == 0; }
  uint64_t calls() const { return calls_; }
  uint64_t writes_by_version() const { return writes_by_version_; }
  Time next_act() const { return next_act_; }

  // While the cache is stopped, writes the key through another daemon.
  absl::Status PutThrough(Node& other, Ledger::Key& key);

  // The cache is dead, so no call in flight will be answered.
  void Disconnected();
  std::vector<const Event*> Unanswered() const;
  void GiveUp() { unanswered_.clear(); }

  // An answer that no fault explains.
  const absl::Status& surprise() const { return surprise_; }
  const absl::Status& last_error() const { return last_error_; }

 private:
  struct Request {
    Ledger::Key* key = nullptr;
    Event* event = nullptr;
    std::string id;
    bool flush = false;
    bool in_flight = false;
    Ledger::Reading condition;  // It is that of a write with kIfVersion.
  };

  Ledger::Key& PickKey();
  Request NewRequest(Ledger::Key& key, bool may_have_id);
  void BeginRequest();
  void BeginBatch();
  void Send(std::vector<Request> requests, CallOptions options);
  void Record(const Request& request, const Result& result, uint64_t sent);
  void CheckUnchangedSince(const Request& request);
  bool WritesThrough(const Ledger::Key& key) const;
  void BeginFlush();
  void BeginChore();

  EventLoop& loop_;
  Node& node_;
  Ledger& ledger_;
  Random random_;
  const Habits habits_;
  size_t in_flight_ = 0;
  uint64_t calls_ = 0;
  uint64_t writes_by_version_ = 0;
  size_t ids_ = 0;
  int64_t last_value_ = 0;
  Time next_act_;
  std::list<Request> unanswered_;  // Those with an id.
  uint64_t stream_ = 0;
  std::map<const Ledger::Key*, const Event*> last_in_stream_;
  absl::Status surprise_;
  absl::Status last_error_;
};

}  // namespace weir::test
