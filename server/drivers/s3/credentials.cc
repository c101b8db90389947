#include "server/drivers/s3/credentials.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "base/status.h"

namespace weir::s3 {
namespace {

// Keys are due this long before they expire, or half-way through a shorter life.
constexpr Duration kMargin = std::chrono::minutes(10);
// Fetches are this far apart, whatever came of them.
constexpr Duration kPause = std::chrono::milliseconds(500);

// They go into headers.
absl::StatusOr<Grant> Checked(Grant grant) {
  const Keys& keys = grant.keys;
  if (keys.access_key_id.empty() || keys.secret_access_key.empty()) {
    return FailedPrecondition("the access key id or the secret access key is missing");
  }
  if (!std::ranges::all_of(keys.access_key_id + keys.session_token, absl::ascii_isgraph)) {
    return FailedPrecondition("the access key id or the session token is not one word of ASCII");
  }
  return grant;
}

}  // namespace

Credentials::Current Credentials::Get(Http& http, const CallLimit& limit) {
  if (std::optional<Current> found = Find(SteadyNow())) return *std::move(found);
  const absl::StatusOr<Grant> grant = source_.fetch(http, limit);
  return Adopt(grant.ok() ? Checked(*grant) : grant, SteadyNow());
}

void Credentials::Doubt() {
  const MutexLock lock(mutex_);
  due_ = std::min(due_, fetched_ + kPause);
}

std::optional<Credentials::Current> Credentials::Find(Time now) {
  const MutexLock lock(mutex_);
  if (now < expiry_ && (now < due_ || fetching_ > 0)) return Current(keys_);
  if (now < due_ && !failure_.ok()) return Current(failure_);
  ++fetching_;
  return std::nullopt;
}

// Keys that seem to have expired are tried all the same: this machine's clock may be wrong.
Credentials::Current Credentials::Adopt(const absl::StatusOr<Grant>& grant, Time now) {
  const MutexLock lock(mutex_);
  --fetching_;
  fetched_ = now;
  due_ = now + kPause;
  failure_ = Annotate(grant.status(), fmt::format("no credentials from {}", source_.name));
  if (!grant.ok()) return now < expiry_ ? Current(keys_) : Current(failure_);
  const Duration lifetime = std::max(grant->lifetime, kPause);
  const Duration fresh = std::min(lifetime - std::min(kMargin, lifetime / 2), grant->review);
  keys_ = std::make_shared<const Keys>(grant->keys);
  expiry_ = After(now, lifetime);
  due_ = std::max(due_, After(now, fresh));
  return keys_;
}

}  // namespace weir::s3
