#include "server/drivers/s3/answer.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <pugixml.hpp>

#include "absl/strings/str_replace.h"
#include "base/status.h"
#include "base/text.h"

namespace weir::s3 {
namespace {

using Verdict = Answer::Verdict;
using enum Answer::Verdict;

constexpr size_t kMaxQuotedBytes = 300;

struct Meaning {
  std::string_view code;
  Verdict verdict;
  std::string_view hint;
};

constexpr std::string_view kWrongRegion = "the `region` or the `endpoint` is wrong";
constexpr std::string_view kBadToken = "the session token has expired or is wrong";

constexpr auto kMeanings = std::to_array<Meaning>({
    {"NoSuchKey", kNoObject},
    {"KeyTooLongError", kBadName},
    {"XMinioInvalidObjectName", kBadName},
    {"XMinioInvalidResourceName", kBadName},
    {"EntityTooLarge", kRefused},
    {"InvalidURI", kRefused},
    {"XMinioObjectExistsAsDirectory", kRefused},
    {"XMinioParentIsObject", kRefused},
    {"InvalidObjectState", kUnreadable, "it is archived, and must be restored first"},
    {"AccessDenied", kDenied},
    {"InvalidAccessKeyId", kBadKeys, "the access key is not known"},
    {"SignatureDoesNotMatch", kBadKeys, "the secret access key is wrong"},
    {"ExpiredToken", kBadKeys, kBadToken},
    {"InvalidToken", kBadKeys, kBadToken},
    {"InvalidTokenId", kBadKeys, kBadToken},
    {"TokenRefreshRequired", kBadKeys, kBadToken},
    {"ConditionalRequestConflict", kConflict},
    {"PreconditionFailed", kConflict},
    {"BadDigest", kBadDigest},
    {"XAmzContentSHA256Mismatch", kBadDigest},
    {"IncompleteBody", kBusy},
    {"OperationAborted", kBusy},
    {"PriorRequestNotComplete", kBusy},
    {"RequestTimeout", kBusy},
    {"RequestTimeoutException", kBusy},
    {"BandwidthLimitExceeded", kThrottled},
    {"LimitExceededException", kThrottled},
    {"RequestLimitExceeded", kThrottled},
    {"SlowDown", kThrottled},
    {"TooManyRequestsException", kThrottled},
    {"NoSuchBucket", kWrongSetup, "the `bucket` does not exist, and Weir creates none"},
    {"AuthorizationHeaderMalformed", kWrongSetup, kWrongRegion},
    {"PermanentRedirect", kWrongSetup, kWrongRegion},
    {"RequestTimeTooSkewed", kWrongSetup, "this machine's clock is wrong"},
    {"NotImplemented", kWrongSetup},
    {"QuotaExceeded", kWrongSetup},
    {"XMinioAdminBucketQuotaExceeded", kWrongSetup},
});

// A gateway that has given up, with 502 or 504, may have passed the request on.
Meaning MeaningOf(long status, std::string_view code) {
  const auto known = std::ranges::find(kMeanings, code, &Meaning::code);
  if (known != kMeanings.end() && (known->verdict != kNoObject || status == 404)) return *known;
  if (status == 412) return {code, kConflict};
  if (status == 429 || status == 509 || code.find("Throttl") != std::string_view::npos) {
    return {code, kThrottled};
  }
  if (status == 408 || status == 500 || status == 503) return {code, kBusy};
  if (status == 501 || status == 507) return {code, kWrongSetup};
  if (status >= 500) return {code, kUnknown};
  if (code.starts_with("KMS.")) return {code, kWrongSetup, "the KMS key cannot be used"};
  if (status == 413) return {code, kFailed, "the server, or a proxy, takes no object so large"};
  if (status / 100 == 3) return {code, kFailed, "Weir follows no redirect; see `endpoint`"};
  return {code, kFailed, code.empty() ? "the `endpoint` does not answer as S3 does" : ""};
}

std::string Describe(const HttpResponse& response, const Meaning& meaning, std::string message,
                     const Keys& keys) {
  std::string text(meaning.hint);
  if (meaning.hint == kWrongRegion && !response.bucket_region.empty()) {
    text += fmt::format(", as the bucket is in {}", Quote(response.bucket_region));
  }
  absl::StrReplaceAll({{keys.session_token, "..."}, {keys.secret_access_key, "..."}}, &message);
  return fmt::format("{}{}HTTP {}{}", text, text.empty() ? "" : ": ", response.status,
                     meaning.code.empty() ? "" : " " + Quote(message, kMaxQuotedBytes));
}

Answer AnswerToError(const HttpResponse& response, const Keys& keys) {
  pugi::xml_document document;
  document.load_buffer(response.body.data(), response.body.size());
  const pugi::xml_node error = document.child("Error");
  const std::string code = error.child_value("Code");
  const Meaning meaning = MeaningOf(response.status, code);
  const std::string text =
      Describe(response, meaning, code + ": " + error.child_value("Message"), keys);
  const bool passing = meaning.verdict == kThrottled || meaning.verdict == kBusy ||
                       meaning.verdict == kUnknown || response.status == 507;
  const bool turned_away = meaning.verdict == kThrottled || response.status / 100 == 4;
  return {.verdict = meaning.verdict,
          .code = code,
          .error = passing ? Unavailable("{}", text) : FailedPrecondition("{}", text),
          .maybe_applied = !turned_away};
}

absl::StatusOr<Expiry> ExpiryIn(const HttpResponse& response) {
  if (!response.expiry) return kNoExpiry;
  const std::string& text = *response.expiry;
  int64_t time = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), time);
  if (error != std::errc() || end != text.data() + text.size() || time < 0) {
    return FailedPrecondition("its {} is {}, which is not a time in milliseconds since 1970",
                              kExpiryHeader, Quote(text));
  }
  return Expiry(std::chrono::milliseconds(time));
}

}  // namespace

Answer Answer::Of(Exchange exchange, const Keys& keys) {
  absl::StatusOr<HttpResponse>& result = exchange.result;
  if (absl::IsOutOfRange(result.status())) {
    return {.verdict = kUnreadable,
            .error = FailedPrecondition("it is larger than limits.max_value"),
            .maybe_applied = true};
  }
  if (!result.ok()) return {.error = result.status(), .maybe_applied = exchange.sent};
  if (!result->succeeded()) return AnswerToError(*result, keys);
  const absl::StatusOr<Expiry> expiry = ExpiryIn(*result);
  if (!expiry.ok())
    return {.verdict = kUnreadable, .error = expiry.status(), .maybe_applied = true};
  return {.verdict = kDone,
          .body = std::move(result->body),
          .etag = std::move(result->etag),
          .expiry = *expiry};
}

}  // namespace weir::s3
