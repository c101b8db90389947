#include "server/stores/postgres/errors.h"

#include <libpq-fe.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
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

// A trigger may raise any code, and row security shares its code with a missing grant.
bool IsOneRecords(const pg_result* result) {
  const std::string_view source = Field(result, PG_DIAG_SOURCE_FUNCTION);
  return HasCode(result, {"21", "22", "23", "27", "44", "54000", "54001", "P0"}) ||
         source == "exec_stmt_raise" || source == "ExecWithCheckOptions";
}

std::string_view Shorten(std::string_view message) {
  size_t size = std::min(message.size(), kMaxMessageBytes);
  while (size > 0 && size < message.size() && (message[size] & 0xC0) == 0x80) --size;
  return message.substr(0, size);
}

// libpq's message on one line, without its hints and the places in the server's source.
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
         HasCode(result, {"08", "57P0", "25006", "25P03"});
}

absl::Status ErrorIn(const pg_result* result) {
  const std::string_view state = Field(result, PG_DIAG_SQLSTATE);
  if (state.empty()) return Unavailable("the connection to the server was lost");
  const std::string message =
      fmt::format("{} (SQLSTATE {})", Shorten(Field(result, PG_DIAG_MESSAGE_PRIMARY)), state);
  if (NeedsReconnect(result) ||
      HasCode(result, {"2200H", "40", "53", "55006", "55P03", "57014", "58"})) {
    return absl::UnavailableError(message);
  }
  if (IsOneRecords(result)) return absl::InvalidArgumentError(message);
  return state == "42501" ? absl::PermissionDeniedError(message)
                          : absl::FailedPreconditionError(message);
}

absl::Status ConnectError(const pg_conn* connection) {
  const std::string words = Words(connection);
  const auto has = [&](const char* code) { return absl::StrContains(words, code); };
  if (PQconnectionNeedsPassword(connection) != 0 || has(": 28000: ") || has(": 28P01: ") ||
      has(": 3D000: ") || has(": 42501: ")) {
    return FailedPrecondition("cannot log in with this `url`: {}", words);
  }
  return Unavailable("cannot connect: {}", words);
}

absl::Status LostConnection(const pg_conn* connection) {
  return Unavailable("the connection to the server was lost: {}", Words(connection));
}

}  // namespace weir::postgres
