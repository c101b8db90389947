#pragma once

#include "server/drivers/s3/bucket.h"
#include "server/drivers/s3/names.h"

// These requests show what the server allows under the prefix. They touch no key's object.

namespace weir::s3 {

// Fails unless the server can do all that `access` needs. Except for kRead, it writes a few small
// objects and deletes them again.
absl::StatusOr<Server> ExamineServer(Bucket& bucket, Store::Access access, const CallLimit& limit);

// Makes a GET, PUT or DELETE that leaves no object, to tell the store's failure from an object's.
absl::Status Probe(Bucket& bucket, const std::string& method, const CallLimit& limit);

}  // namespace weir::s3
