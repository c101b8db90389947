#include "server/drivers/s3/late_writes.h"

#include <algorithm>

namespace weir::s3 {
namespace {

// No write is begun while this many hold a connection, or this many objects are remembered.
constexpr size_t kMaxFollowed = 256;
constexpr size_t kMaxRemembered = 65536;
// An outcome is kept this long for the next try of its write.
constexpr Duration kOutcomeLife = std::chrono::minutes(2);

bool LostByGateway(const Exchange& exchange) {
  return exchange.result.ok() && (exchange.result->status == 502 || exchange.result->status == 504);
}

}  // namespace

void LateWrites::Follow(std::unique_ptr<Transfers> transfers,
                        const std::vector<HttpRequest>& requests) {
  std::map<size_t, HttpRequest> running;
  for (const size_t tag : transfers->SentTags()) {
    running.emplace(tag, requests[tag]);
    Record(requests[tag].url, {.pending_until = kNoDeadline});
  }
  followed_ += running.size();
  const MutexLock lock(mutex_);
  std::erase_if(threads_, [](const std::future<void>& thread) {
    return thread.wait_for(Duration::zero()) == std::future_status::ready;
  });
  threads_.push_back(std::async(std::launch::async, &LateWrites::Run, this, std::move(transfers),
                                std::move(running)));
}

void LateWrites::Run(std::unique_ptr<Transfers> transfers, std::map<size_t, HttpRequest> requests) {
  const Time end = SteadyNow() + kGrace;
  while (!requests.empty() && !closed_ && SteadyNow() < end) {
    for (const auto& [tag, exchange] : transfers->Advance(end)) {
      const HttpRequest& request = requests.at(tag);
      const Time now = SteadyNow();
      if (exchange.result.ok() && exchange.result->succeeded()) {
        Record(request.url, {now, State::kStored, request.body});
      } else {
        Record(request.url, {LostByGateway(exchange) ? now + kGrace : now, State::kUnanswered});
      }
      followed_ -= requests.erase(tag);
    }
  }
  transfers.reset();
  for (const auto& [tag, request] : requests) Record(request.url, {end, State::kUnanswered});
  followed_ -= requests.size();
}

void LateWrites::NoteIfLost(const HttpRequest& request, const Exchange& exchange) {
  if (LostByGateway(exchange)) Record(request.url, {.pending_until = SteadyNow() + kGrace});
}

void LateWrites::Record(const std::string& url, Write write) {
  const MutexLock lock(mutex_);
  writes_[url] = std::move(write);
}

// Items share their bytes, so one address means one write of a client's. An equal value would not
// do, since it may have another deadline.
LateWrites::State LateWrites::Take(const std::string& url, const Item& item) {
  const Time now = SteadyNow();
  const MutexLock lock(mutex_);
  if (now >= next_sweep_) {
    next_sweep_ = now + kGrace;
    std::erase_if(writes_,
                  [&](auto& one) { return one.second.pending_until < now - kOutcomeLife; });
  }
  const auto found = writes_.find(url);
  if (found == writes_.end()) return State::kNone;
  if (now < found->second.pending_until) return State::kPending;
  const Write write = std::move(writes_.extract(found).mapped());
  const bool superseded =
      write.outcome == State::kStored && write.item.key().data() != item.key().data();
  return superseded ? State::kNone : write.outcome;
}

bool LateWrites::Pending(const std::string& url) const {
  const MutexLock lock(mutex_);
  const auto found = writes_.find(url);
  return found != writes_.end() && SteadyNow() < found->second.pending_until;
}

bool LateWrites::AnyPending() const {
  const Time now = SteadyNow();
  const MutexLock lock(mutex_);
  return std::ranges::any_of(writes_, [&](auto& one) { return now < one.second.pending_until; });
}

bool LateWrites::Full() const {
  const MutexLock lock(mutex_);
  return followed_ >= kMaxFollowed || writes_.size() >= kMaxRemembered;
}

}  // namespace weir::s3
