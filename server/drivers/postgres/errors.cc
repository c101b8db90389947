#include "server/drivers/postgres/errors.h"

#include <libpq-fe.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "base/escape.h"
#include "base/status.h"

namespace weir::postgres {
namespace {

// A message may quote a whole value.
constexpr size_t kMaxMessageBytes = 400;

std::string_view Field(const pg_result* result, int field) {
  const char* text = PQresultErrorField(result, field);
  return text != nullptr ? text : "";
}

// Each of `codes` is a SQLSTATE, or the start of some.
bool HasCode(const pg_result* result, std::initializer_list<std::string_view> codes) {
  const std::string_view state = Field(result, PG_DIAG_SQLSTATE);
  return std::ranges::any_of(codes, [&](std::string_view code) { return state.starts_with(code); });
}

// A trigger may raise any code, so that code says nothing of the server.
bool IsRaised(const pg_result* result) {
  return Field(result, PG_DIAG_SOURCE_FUNCTION) == "exec_stmt_raise";
}

// The stop that prevents a wraparound shares its code with a key that is too long for its index.
bool IsOutage(const pg_result* result) {
  const std::string_view source = Field(result, PG_DIAG_SOURCE_FUNCTION);
  return source == "GetNewTransactionId" || source == "GetNewMultiXactId" ||
         (!IsRaised(result) && HasCode(result, {"53000", "53100", "53300", "57014", "58"}));
}

// Row security shares its code with a missing grant.
bool IsOneRecords(const pg_result* result) {
  return HasCode(result, {"21", "22", "23", "27", "44", "54000", "54001", "P0"}) ||
         IsRaised(result) || Field(result, PG_DIAG_SOURCE_FUNCTION) == "ExecWithCheckOptions";
}

// PgBouncer gives the code 08P01 to every refusal, so only its words tell them apart.
bool IsWrongLogin(const std::string& words) {
  const auto has_any = [&](std::initializer_list<const char*> parts) {
    return std::ranges::any_of(parts, [&](auto part) { return absl::StrContains(words, part); });
  };
  return has_any({": 28000: ", ": 28P01: ", ": 3D000: ", ": 42501: "}) ||
         (has_any({": 08P01: "}) &&
          has_any({"authentication failed", "no such database", "no such user", "does not exist",
                   "login rejected", "SSL required"}));
}

// Gives libpq's message on one line, without its hints and the places in the server's source.
std::string Words(const pg_conn* connection) {
  std::string words;
  for (const absl::string_view line : absl::StrSplit(PQerrorMessage(connection), '\n')) {
    if (line.empty() || line[0] == '\t' || absl::StartsWith(line, "LOCATION:")) continue;
    words += (words.empty() ? "" : "; ") + std::string(line);
  }
  absl::RemoveExtraAsciiWhitespace(&words);
  return words;
}

}  // namespace

bool NeedsReconnect(const pg_result* result) {
  return Field(result, PG_DIAG_SQLSTATE).empty() ||
         Field(result, PG_DIAG_SEVERITY_NONLOCALIZED) != "ERROR" ||
         (HasCode(result, {"25006"}) && !IsRaised(result));
}

bool IsUnconfirmedCommit(const pg_result* notice) {
  return Field(notice, PG_DIAG_SOURCE_FUNCTION) == "SyncRepWaitForLSN";
}

absl::Status ErrorIn(const pg_result* result) {
  const std::string_view state = Field(result, PG_DIAG_SQLSTATE);
  if (state.empty()) return Unavailable("the connection to the server was lost");
  const std::string message = fmt::format(
      "{} (SQLSTATE {})", CutText(Field(result, PG_DIAG_MESSAGE_PRIMARY), kMaxMessageBytes), state);
  if (NeedsReconnect(result) || IsOutage(result)) return absl::UnavailableError(message);
  if (HasCode(result,
              {"08", "2200H", "25006", "25P03", "40", "53", "55006", "55P03", "57", "58"})) {
    return absl::ResourceExhaustedError(message);
  }
  if (IsOneRecords(result)) return absl::InvalidArgumentError(message);
  return state == "42501" ? absl::PermissionDeniedError(message)
                          : absl::FailedPreconditionError(message);
}

absl::Status ConnectError(const pg_conn* connection) {
  const std::string words = Words(connection);
  if (PQconnectionNeedsPassword(connection) != 0 || IsWrongLogin(words)) {
    return FailedPrecondition("cannot log in with this `url`: {}", words);
  }
  return Unavailable("cannot connect: {}", words);
}

absl::Status LostConnection(const pg_conn* connection) {
  return Unavailable("the connection to the server was lost: {}", Words(connection));
}

absl::Status NoAnswer() {
  return Unavailable("the server did not answer within the store's `timeout`");
}

}  // namespace weir::postgres
