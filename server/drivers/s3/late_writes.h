#pragma once

#include <atomic>
#include <future>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "server/drivers/s3/transfers.h"

namespace weir::s3 {

// These are the writes that have been reported as failed, and that the server may carry out all the
// same. S3 has no way to shut them out, so no other request for such an object may be sent until
// the server has answered, or kGrace has passed. Objects are known by their URLs. It is
// thread-safe.
class LateWrites {
 public:
  static constexpr Duration kGrace = std::chrono::seconds(30);

  enum class State : uint8_t {
    kNone,
    kPending,     // A write of the object may still land.
    kStored,      // The write of this very item has succeeded after all.
    kUnanswered,  // The latest write of the object was slow, and then came to nothing.
  };

  ~LateWrites() { closed_ = true; }

  // Lets `transfers` run on, on a thread of their own. Their tags are indexes into `requests`.
  void Follow(std::unique_ptr<Transfers> transfers, const std::vector<HttpRequest>& requests);
  // A gateway that has given up, with 502 or 504, may have passed the request on.
  void NoteIfLost(const HttpRequest& request, const Exchange& exchange);

  // Call it before a write of `item` is sent. Any state but kPending is given only once.
  State Take(const std::string& url, const Item& item);
  bool Pending(const std::string& url) const;
  bool AnyPending() const;
  // No further write may be sent now, since it could not be followed.
  bool Full() const;

 private:
  struct Write {
    Time pending_until;
    State outcome = State::kNone;  // This is its state from then on.
    Item item;                     // It is kept only with kStored.
  };

  void Run(std::unique_ptr<Transfers> transfers, std::map<size_t, HttpRequest> requests);
  void Record(const std::string& url, Write write);

  mutable Mutex mutex_;
  std::map<std::string, Write> writes_ ABSL_GUARDED_BY(mutex_);
  Time next_sweep_ ABSL_GUARDED_BY(mutex_);
  std::atomic<size_t> followed_ = 0;
  std::atomic<bool> closed_ = false;
  // Destroying these waits for their threads, so they come last.
  std::vector<std::future<void>> threads_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir::s3
