#pragma once

#include <string_view>

#include "server/store/store.h"

// These check what a server has listed, before it goes into a Store::ListPage.

namespace weir {

// Says whether a client could have written the key, and the query wants it.
bool IsAskedFor(std::string_view key, const Store::ListQuery& query, const Schema& schema);
bool IsAskedFor(Expiry expiry, const Store::ListQuery& query);

// Fails if `next` is too long, or leads to the page that `cursor` led to.
absl::Status CheckNextCursor(std::string_view cursor, std::string_view next);

}  // namespace weir
