#pragma once

#include <deque>

#include "server/frontend/frontend.h"
#include "server/frontend/request_meter.h"
#include "server/redis/reply.h"
#include "server/redis/request.h"

namespace weir::redis {

// This is the connection, as its requests see it. A reference to it keeps them alive.
class Host : public std::enable_shared_from_this<Host> {
 public:
  virtual ~Host() = default;

  // Runs `task` on the connection's thread, which then goes on with whatever that has made
  // possible. It takes the reference, so that the connection ends on its own thread.
  virtual void Post(std::shared_ptr<Host> self, Callback<> task) = 0;
  // Says whether this thread is the connection's, and is doing its work now.
  virtual bool IsAtWork() const = 0;
};

// Makes one connection's requests take effect in order, and gives their replies in order.
//
// Neighbours with one key each go to the cache as one ordered batch. The next call begins as soon
// as the last has taken effect, without waiting until it is durable, so a pipeline shares its
// syncs.
class Queue {
 public:
  Queue(Host& host, Frontend& frontend, RequestMeter& meter)
      : host_(host), frontend_(frontend), meter_(meter) {
    caller_.order_lost = std::make_shared<std::atomic<bool>>(false);
  }

  bool HasRoom() const;
  // The request must be filled in before Added() is called.
  Request& Add() { return requests_.emplace_back(); }
  void Added();
  // Keeps bytes that the requests so far point into.
  void Keep(std::vector<char> input);

  // Makes the next call to the cache, or starts the next job. It gives false if none can begin.
  bool Start();
  bool HasReply() const {
    return !empty() && (requests_[0].kind == Request::Kind::kAnswered || requests_[0].result);
  }
  // Removes the requests at the front that have been answered.
  void TakeReplies(Reply& reply);

  bool empty() const { return requests_.empty(); }
  size_t bytes() const { return bytes_; }
  // Only a job may change its token, since no call is under way then.
  Caller& caller() { return caller_; }

 private:
  Request& At(uint64_t number) { return requests_[number - front_]; }
  uint64_t end() const { return front_ + requests_.size(); }
  CallOptions Options(bool with_stream) const;
  void StartJob(Request& request);
  void Execute(std::vector<Operation> operations, bool atomic, bool ordered);
  // The first so many operations of the call that began at the request `first` have taken effect.
  void Applied(uint64_t first, size_t count);
  void Answered(uint64_t first, Results results);

  Host& host_;
  Frontend& frontend_;
  RequestMeter& meter_;
  Caller caller_;
  const uint64_t stream_ = NewStream();

  std::deque<Request> requests_;  // A deque never moves them.
  uint64_t front_ = 0;            // This is the number of the first.
  uint64_t next_ = 0;             // Those before this number have taken effect.
  bool applying_ = false;         // The request `next_` has been begun.
  size_t unanswered_calls_ = 0;
  size_t window_ = 32;  // The next batch may have so many operations.
  size_t bytes_ = 0;
};

}  // namespace weir::redis
