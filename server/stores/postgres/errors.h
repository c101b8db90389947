#pragma once

#include "absl/status/status.h"

struct pg_conn;
struct pg_result;

namespace weir::postgres {

// A statement's error: INVALID_ARGUMENT if a record caused it, UNAVAILABLE if it may pass,
// PERMISSION_DENIED for a missing grant, and otherwise FAILED_PRECONDITION.
absl::Status ErrorIn(const pg_result* result);

// After this error the connection is of no use, or leads to a server that takes no writes.
bool NeedsReconnect(const pg_result* result);

// Why connecting failed: FAILED_PRECONDITION if the login or database is wrong, else UNAVAILABLE.
// The connection's errors must be verbose, since only then do they have the server's code.
absl::Status ConnectError(const pg_conn* connection);

// UNAVAILABLE, with libpq's words.
absl::Status LostConnection(const pg_conn* connection);

}  // namespace weir::postgres
