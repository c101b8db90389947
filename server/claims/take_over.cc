#include "server/claims/take_over.h"

#include "server/keyspace/layout.h"

namespace weir {

void TakeOver(Store& store, ClaimId id, Time deadline, Callback<Store::FoundClaim> done) {
  store.ReadClaim(
      id, deadline,
      [&store, id, deadline, done = std::move(done)](Store::FoundClaim found) mutable {
        if (!found.ok() || !found->has_value() || (*found)->released) return done(std::move(found));
        const Claim old = **found;
        if (id == kStoreClaim && PartitionsIn(old.layout)) {
          return done(absl::FailedPreconditionError(
              "it is split into partitions; name the one whose volume is gone with --partition"));
        }
        const Claim taken{.lineage = old.lineage,
                          .started = old.epoch + 1,
                          .epoch = old.epoch + 1,
                          .layout = old.layout,
                          .released = true};
        store.SwapClaim(id, old.epoch, taken, deadline,
                        [old, done = std::move(done)](const absl::Status& status) mutable {
                          done(status.ok() ? Store::FoundClaim(old) : status);
                        });
      });
}

}  // namespace weir
