#include "policies/handle_lists.h"

namespace weir {

void HandleLists::Append(HandleList& list, Handle handle) {
  links_.Reach(handle) = {.older = list.newest};
  (list.newest == kNoHandle ? list.oldest : links_[list.newest].newer) = handle;
  list.newest = handle;
  ++list.size;
}

void HandleLists::Unlink(HandleList& list, Handle handle) {
  const auto [older, newer] = links_[handle];
  (older == kNoHandle ? list.oldest : links_[older].newer) = newer;
  (newer == kNoHandle ? list.newest : links_[newer].older) = older;
  --list.size;
}

void HandleLists::Move(HandleList& list, Handle from, Handle to) {
  const auto [older, newer] = links_[to] = links_[from];
  (older == kNoHandle ? list.oldest : links_[older].newer) = to;
  (newer == kNoHandle ? list.newest : links_[newer].older) = to;
}

absl::Status HandleLists::Audit(const HandleList& list) const {
  Handle previous = kNoHandle;
  Handle handle = list.oldest;
  for (size_t i = 0; i < list.size; ++i) {
    if (handle >= links_.size() || links_[handle].older != previous) {
      return absl::InternalError("a queue's links disagree");
    }
    previous = handle;
    handle = Newer(handle);
  }
  if (handle != kNoHandle || previous != list.newest) {
    return absl::InternalError("a queue does not end where it should");
  }
  return absl::OkStatus();
}

}  // namespace weir
