#pragma once

#include "absl/status/status.h"

struct pg_conn;
struct pg_result;

namespace weir::postgres {

// Gives a statement's error. It is INVALID_ARGUMENT if a record caused it for good, UNAVAILABLE if
// the server cannot serve anything for now, one for which IsObstacle() holds, PERMISSION_DENIED for
// a missing grant, and otherwise FAILED_PRECONDITION.
absl::Status ErrorIn(const pg_result* result);

// Says whether the error may pass, and may concern only some rows: they are locked, say.
inline bool IsObstacle(const absl::Status& error) { return absl::IsResourceExhausted(error); }

// After this error the connection is of no use, or leads to a server that takes no writes.
bool NeedsReconnect(const pg_result* result);

// Tells whether the notice says that a commit has stopped waiting for its synchronous standbys.
bool IsUnconfirmedCommit(const pg_result* notice);

// Says why connecting failed: FAILED_PRECONDITION if the login or database is wrong, else
// UNAVAILABLE. The connection's errors must be verbose, since only then do they have the server's
// code.
absl::Status ConnectError(const pg_conn* connection);

// These are UNAVAILABLE. The first has libpq's words.
absl::Status LostConnection(const pg_conn* connection);
absl::Status NoAnswer();

}  // namespace weir::postgres
