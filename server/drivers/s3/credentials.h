#pragma once

#include <memory>

#include "base/mutex.h"
#include "server/drivers/s3/credential_sources.h"

namespace weir::s3 {

// The keys of one store, renewed before they expire by whichever call finds them due. While one
// call renews them, or if that fails, the old ones are used for as long as they last. Thread-safe.
class Credentials {
 public:
  using Current = absl::StatusOr<std::shared_ptr<const Keys>>;

  explicit Credentials(CredentialSource source) : source_(std::move(source)) {}

  const std::string& source_name() const { return source_.name; }

  Current Get(Http& http, const CallLimit& limit);
  // The server has refused the keys, so they are due.
  void Doubt();

 private:
  // Gives nothing if the caller is to fetch.
  std::optional<Current> Find(Time now);
  Current Adopt(const absl::StatusOr<Grant>& grant, Time now);

  const CredentialSource source_;
  Mutex mutex_;
  std::shared_ptr<const Keys> keys_ ABSL_GUARDED_BY(mutex_);
  absl::Status failure_ ABSL_GUARDED_BY(mutex_);  // The latest fetch gave it.
  Time fetched_ ABSL_GUARDED_BY(mutex_);
  Time due_ ABSL_GUARDED_BY(mutex_);
  Time expiry_ ABSL_GUARDED_BY(mutex_);
  int fetching_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace weir::s3
