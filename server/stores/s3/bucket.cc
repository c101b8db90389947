#include "server/stores/s3/bucket.h"

#include <openssl/evp.h>

#include <array>
#include <numeric>
#include <thread>

#include "absl/strings/escaping.h"
#include "base/status.h"
#include "server/cache/backoff.h"

namespace weir::s3 {
namespace {

using Verdict = Answer::Verdict;
using std::chrono::steady_clock;

// After these the cache backs off, for longer.
constexpr int kMaxTries = 3;

std::string RootOf(const S3Settings& settings) {
  Url url = settings.endpoint;
  if (settings.style == S3Settings::Style::kPath) return url.Text() + settings.bucket + "/";
  url.host = settings.bucket + "." + url.host;
  return url.Text();
}

std::string Digest(std::string_view bytes, const EVP_MD* kind) {
  std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
  unsigned size = 0;
  EVP_Digest(bytes.data(), bytes.size(), digest.data(), &size, kind, nullptr);
  return {digest.begin(), digest.begin() + size};
}

}  // namespace

Bucket::Bucket(const S3Settings& settings, Credentials& credentials)
    : settings_(settings),
      credentials_(credentials),
      root_(RootOf(settings)),
      http_(settings.ca_file, settings.connections) {}

std::vector<Answer> Bucket::SendAll(const std::vector<ObjectRequest>& requests,
                                    const CallLimit& limit) {
  std::vector<Answer> answers(requests.size());
  std::vector<size_t> open(requests.size());
  std::iota(open.begin(), open.end(), 0);
  Backoff backoff(steady_clock::now().time_since_epoch().count());
  for (int tries = 1; !open.empty(); ++tries) {
    SendOnce(requests, open, answers, limit);
    std::erase_if(open, [&](size_t i) {
      return answers[i].verdict != Verdict::kBusy && answers[i].verdict != Verdict::kBadKeys;
    });
    const Time again = steady_clock::now() + backoff.Next();
    if (open.empty() || tries == kMaxTries || again >= limit.deadline()) break;
    std::this_thread::sleep_until(again);
  }
  return answers;
}

Answer Bucket::Send(const ObjectRequest& request, const CallLimit& limit) {
  return std::move(SendAll({request}, limit).front());
}

void Bucket::SendOnce(const std::vector<ObjectRequest>& requests,
                      const std::vector<size_t>& indexes, std::vector<Answer>& answers,
                      const CallLimit& limit) {
  const Credentials::Current keys = credentials_.Get(http_, limit);
  if (!keys.ok()) {
    for (const size_t i : indexes) answers[i] = {.error = keys.status()};
    return;
  }
  std::vector<HttpRequest> calls;
  for (const size_t i : indexes) calls.push_back(Sign(requests[i], *keys));
  std::vector<Http::Result> results = http_.SendAll(calls, limit);
  sent_ += calls.size();
  for (size_t i = 0; i < indexes.size(); ++i) {
    Answer& answer = answers[indexes[i]] = Answer::Of(std::move(results[i]), **keys);
    if (answer.verdict != Verdict::kBadKeys) continue;
    credentials_.Doubt();
    answer.error = Annotate(answer.error, "credentials from " + credentials_.source_name());
  }
}

// The signature covers the body's digest, so the server takes no body that was damaged on its way.
// A bucket with Object Lock wants Content-MD5 as well.
HttpRequest Bucket::Sign(const ObjectRequest& request, std::shared_ptr<const Keys> keys) const {
  HttpRequest call{.method = request.method,
                   .url = root_ + PercentEncode(request.name, "/"),
                   .headers = request.headers,
                   .body = request.body,
                   .region = settings_.region,
                   .ordered = request.ordered};
  call.max_answer = std::max(call.max_answer, settings_.max_value);
  const std::string_view announced = request.garbled ? "" : request.body.value();
  call.headers.push_back("x-amz-content-sha256: " +
                         absl::BytesToHexString(Digest(announced, EVP_sha256())));
  if (request.body.found()) {
    call.headers.push_back("content-md5: " + absl::Base64Escape(Digest(announced, EVP_md5())));
    call.headers.emplace_back("content-type: application/octet-stream");
  }
  if (!keys->session_token.empty()) {
    call.headers.push_back("x-amz-security-token: " + keys->session_token);
  }
  call.keys = std::move(keys);
  return call;
}

}  // namespace weir::s3
