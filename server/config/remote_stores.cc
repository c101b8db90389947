#include "server/config/store_kinds.h"

namespace weir::config {

SharedSettings ReadS3(Section& store, const Surroundings& /*around*/) {
  store.Fault("kind", "s3 is not in this release");
  store.SkipRest();
  return nullptr;
}

SharedSettings ReadGrpc(Section& store, const Surroundings& /*around*/) {
  store.Fault("kind", "grpc is not in this release");
  store.SkipRest();
  return nullptr;
}

}  // namespace weir::config
