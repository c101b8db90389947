#pragma once

#include <vector>

#include "server/drivers/s3/bucket.h"

namespace weir::s3 {

// Store::Write() without its fence. It stops sending items, and waiting for them, at `cutoff`.
Store::Written WriteObjects(Bucket& bucket, const std::vector<Item>& items, const CallLimit& limit,
                            Time cutoff);

}  // namespace weir::s3
