#include "server/store/state.h"

#include "base/status.h"

namespace weir {

absl::Status StoreState::Refusal() const {
  absl::Status trouble = health.Trouble(StoreHealth::Call::kWrite);
  if (health.claim_lost()) return trouble;
  if (closed()) return ShuttingDownError();
  if (phase == Phase::kRefusingWrites) {
    return absl::UnavailableError("the daemon is shutting down, and takes no more writes");
  }
  return Unavailable("store \"{}\" is not open yet{}{}", options.name, trouble.ok() ? "" : "; ",
                     MessageOf(trouble));
}

absl::Status StartingError() {
  return Because(
      Cause::kStarting,
      absl::UnavailableError("the daemon is starting; its log says what it is waiting for"));
}

absl::Status ShuttingDownError() { return absl::UnavailableError("the daemon is shutting down"); }

}  // namespace weir
