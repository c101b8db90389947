#pragma once

#include "server/drivers/s3/bucket.h"
#include "server/drivers/s3/names.h"

namespace weir::s3 {

// Does the work of Store::List(). It lists names, and then reads each key's object, since a listing
// holds no metadata. `schema` says which names are those of keys.
absl::StatusOr<Store::ListPage> ListObjects(Bucket& bucket, const NameSchema& schema,
                                            const Store::ListQuery& query, const CallLimit& limit);

}  // namespace weir::s3
