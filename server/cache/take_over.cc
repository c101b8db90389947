#include "server/cache/take_over.h"

namespace weir {

void TakeOver(Store& store, Time deadline, Callback<Store::FoundClaim> done) {
  store.ReadClaim(
      deadline, [&store, deadline, done = std::move(done)](Store::FoundClaim found) mutable {
        if (!found.ok() || !found->has_value() || (*found)->released) return done(std::move(found));
        const Claim old = **found;
        const Claim taken{.lineage = old.lineage,
                          .started = old.epoch + 1,
                          .epoch = old.epoch + 1,
                          .layout = old.layout,
                          .released = true};
        store.SwapClaim(old.epoch, taken, deadline,
                        [old, done = std::move(done)](const absl::Status& status) mutable {
                          done(status.ok() ? Store::FoundClaim(old) : status);
                        });
      });
}

}  // namespace weir
