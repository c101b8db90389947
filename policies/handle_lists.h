#pragma once

#include <cstddef>

#include "policies/chunked_vector.h"
#include "policies/eviction_policy.h"

namespace weir {

// The two ends of a queue whose links are in a HandleLists.
struct HandleList {
  Handle oldest = kNoHandle;
  Handle newest = kNoHandle;
  size_t size = 0;
};

// The links of any number of doubly linked queues. A handle is in at most one of them.
class HandleLists {
 public:
  static constexpr size_t kBytesPerHandle = 2 * sizeof(Handle);

  void Append(HandleList& list, Handle handle);
  void Unlink(HandleList& list, Handle handle);
  // `to` is lower than `from`, and takes its place.
  void Move(HandleList& list, Handle from, Handle to);
  void Truncate(Handle handles) { links_.Truncate(handles); }
  void Prefetch(Handle handle) const { links_.Prefetch(handle); }
  // kNoHandle after the newest.
  Handle Newer(Handle handle) const { return links_[handle].newer; }

  absl::Status Audit(const HandleList& list) const;

 private:
  struct Links {
    Handle older = kNoHandle;
    Handle newer = kNoHandle;
  };

  ChunkedVector<Links> links_;
};

}  // namespace weir
