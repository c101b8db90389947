#pragma once

#include "base/key_value.h"
#include "base/rejections.h"

namespace weir {

// This owns some keys, whether it is in this process or behind a socket.
struct Owner {
  KeyValue& cache;
  Rejections& rejections;
};

// This is the part of a request that is one owner's.
struct Subrequest {
  // Makes the call, and keeps any value that it gives. It runs again if it failed for want of a
  // connection, and either cannot have arrived or is `repeatable`.
  using Run = absl::AnyInvocable<void(Owner, const CallOptions&, Callback<absl::Status>)>;

  CallOptions options;
  size_t operations = 0;
  size_t bytes = 0;  // Their keys and values take so many.
  bool repeatable = false;
  Run run;
  Callback<absl::Status> done;
};

}  // namespace weir
