#include "server/drivers/remote/pages.h"

#include "base/status.h"

namespace weir {

bool IsAskedFor(std::string_view key, const Store::ListQuery& query, const Schema& schema) {
  return !key.empty() && key.size() <= kMaxKeyBytes && key.starts_with(query.prefix) &&
         schema.SpellKey(key).ok() && query.wanted(key);
}

bool IsAskedFor(Expiry expiry, const Store::ListQuery& query) {
  return !query.expired_by || (expiry != kNoExpiry && expiry <= *query.expired_by);
}

absl::Status CheckNextCursor(std::string_view cursor, std::string_view next) {
  constexpr size_t kMaxBytes = 4096;
  if (next.size() > kMaxBytes) {
    return FailedPrecondition("the store gave a cursor of {} bytes; the most is {}", next.size(),
                              kMaxBytes);
  }
  if (next.empty() || next != cursor) return absl::OkStatus();
  return FailedPrecondition("the store's cursor does not advance");
}

}  // namespace weir
