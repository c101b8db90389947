#include "server/stores/s3/http.h"

#include <curl/curl.h>

#include <algorithm>
#include <array>

#include "base/status.h"

namespace weir::s3 {
namespace {

using std::chrono::milliseconds;
using std::chrono::steady_clock;

// How soon a call notices that it has been abandoned.
constexpr Duration kLongestWait = milliseconds(50);

long ToMilliseconds(Duration duration) {
  return std::max<long>(1, std::chrono::ceil<milliseconds>(duration).count());
}

CURLM* NewMulti(size_t connections) {
  [[maybe_unused]] static const CURLcode initialised = curl_global_init(CURL_GLOBAL_DEFAULT);
  CURLM* multi = curl_multi_init();
  curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, static_cast<long>(connections));
  return multi;
}

Time GraceEnds() { return steady_clock::now() + Http::kOverdueGrace; }

absl::Status TimedOut() { return Unavailable("no answer came within the `timeout`"); }

}  // namespace

// One request, from its start to its result. Destroying it before then breaks its connection.
class Http::Transfer {
 public:
  Transfer(CURLM* multi, HttpRequest request, const std::string& ca_file)
      : multi_(multi), request_(std::move(request)) {
    SetConnection(ca_file);
    SetRequest();
    if (request_.keys != nullptr) SetSignature();
    Set(CURLOPT_PRIVATE, this);
    Set(CURLOPT_ERRORBUFFER, error_.data());
    Set(CURLOPT_MAXFILESIZE_LARGE, static_cast<curl_off_t>(request_.max_answer));
    Set(CURLOPT_WRITEFUNCTION, &Receive);
    Set(CURLOPT_WRITEDATA, this);
    if (curl_multi_add_handle(multi_, easy_) != CURLM_OK) Finish(CURLE_FAILED_INIT);
  }

  ~Transfer() {
    curl_multi_remove_handle(multi_, easy_);
    curl_easy_cleanup(easy_);
    curl_slist_free_all(headers_);
  }

  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;

  static Transfer& Of(CURL* easy) {
    void* transfer = nullptr;
    curl_easy_getinfo(easy, CURLINFO_PRIVATE, &transfer);
    return *static_cast<Transfer*>(transfer);
  }

  void Finish(CURLcode code) { code_ = code; }
  bool finished() const { return code_.has_value(); }
  bool MayStillTakeEffect() const { return request_.ordered && Info(CURLINFO_REQUEST_SIZE) > 0; }
  // A gateway that has given up may have passed the request on.
  bool LostByGateway() const {
    const long status = Info(CURLINFO_RESPONSE_CODE);
    return request_.ordered && (status == 502 || status == 504);
  }

  Result TakeResult() {
    if (code_ != CURLE_OK) return Failure();
    return HttpResponse{Info(CURLINFO_RESPONSE_CODE), std::move(body_), Header("etag"),
                        Header("x-amz-bucket-region")};
  }

 private:
  template <typename Value>
  void Set(CURLoption option, Value value) {
    curl_easy_setopt(easy_, option, value);
  }

  void SetConnection(const std::string& ca_file) {
    Set(CURLOPT_PROTOCOLS_STR, "http,https");
    Set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
    Set(CURLOPT_NOSIGNAL, 1L);
    Set(CURLOPT_TCP_KEEPALIVE, 1L);
    Set(CURLOPT_QUICK_EXIT, 1L);  // Else giving up would wait for a name's lookup to end.
    if (request_.timeout != kNever) Set(CURLOPT_TIMEOUT_MS, ToMilliseconds(request_.timeout));
    if (request_.direct) Set(CURLOPT_PROXY, "");
    if (ca_file.empty()) return;
    Set(CURLOPT_CAINFO, ca_file.c_str());
    Set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }

  void SetRequest() {
    Set(CURLOPT_URL, request_.url.c_str());
    Set(CURLOPT_PATH_AS_IS, 1L);
    Set(CURLOPT_CUSTOMREQUEST, request_.method.c_str());
    Set(CURLOPT_USERAGENT, "weir");
    for (const std::string& header : request_.headers) {
      headers_ = curl_slist_append(headers_, header.c_str());
    }
    Set(CURLOPT_HTTPHEADER, headers_);
    if (!request_.body.found()) return;
    Set(CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request_.body.value().size()));
    Set(CURLOPT_POSTFIELDS, request_.body.value().data());
  }

  void SetSignature() {
    Set(CURLOPT_AWS_SIGV4, fmt::format("aws:amz:{}:s3", request_.region).c_str());
    Set(CURLOPT_USERNAME, request_.keys->access_key_id.c_str());
    Set(CURLOPT_PASSWORD, request_.keys->secret_access_key.c_str());
  }

  static size_t Receive(char* bytes, size_t /*one*/, size_t count, void* transfer) {
    Transfer& self = *static_cast<Transfer*>(transfer);
    if (count > self.request_.max_answer - self.body_.size()) return CURL_WRITEFUNC_ERROR;
    self.body_.append(bytes, count);
    return count;
  }

  long Info(CURLINFO what) const {
    long value = 0;
    curl_easy_getinfo(easy_, what, &value);
    return value;
  }

  std::string Header(const char* name) const {
    curl_header* found = nullptr;
    const CURLHcode code = curl_easy_header(easy_, name, 0, CURLH_HEADER, -1, &found);
    return code == CURLHE_OK ? found->value : "";
  }

  absl::Status Failure() const {
    const std::string_view why = error_[0] != '\0' ? error_.data() : curl_easy_strerror(*code_);
    switch (*code_) {
      case CURLE_FILESIZE_EXCEEDED:
      case CURLE_WRITE_ERROR:
        return absl::OutOfRangeError(
            fmt::format("the answer has over {} bytes", request_.max_answer));
      case CURLE_PEER_FAILED_VERIFICATION:
      case CURLE_SSL_CACERT_BADFILE:
        return FailedPrecondition("the server's certificate is not trusted (see `ca_file`): {}",
                                  why);
      default:
        return Unavailable("{}", why);
    }
  }

  CURLM* const multi_;
  const HttpRequest request_;
  CURL* const easy_ = curl_easy_init();
  curl_slist* headers_ = nullptr;
  std::array<char, CURL_ERROR_SIZE> error_{};
  std::string body_;
  std::optional<CURLcode> code_;
};

Http::Http(std::string ca_file, size_t connections)
    : ca_file_(std::move(ca_file)),
      connections_(connections),
      multi_(NewMulti(connections), [](CURLM* multi) { curl_multi_cleanup(multi); }) {}

Http::~Http() = default;

std::vector<Http::Result> Http::SendAll(const std::vector<HttpRequest>& requests,
                                        const CallLimit& limit) {
  std::vector<Result> results(requests.size(), TimedOut());
  std::vector<std::pair<size_t, std::unique_ptr<Transfer>>> running;
  for (size_t next = 0; (next < requests.size() || !running.empty()) && !limit.Reached();) {
    for (; next < requests.size() && running.size() < connections_; ++next) {
      running.emplace_back(next, new Transfer(multi_.get(), requests[next], ca_file_));
    }
    Advance();
    for (const auto& [index, transfer] : running) {
      if (!transfer->finished()) continue;
      if (transfer->LostByGateway()) unanswerable_until_ = GraceEnds();
      results[index] = transfer->TakeResult();
    }
    if (std::erase_if(running, [](auto& one) { return one.second->finished(); }) == 0) Wait(limit);
  }
  for (auto& [index, transfer] : running) {
    if (!transfer->MayStillTakeEffect()) continue;
    overdue_.push_back(std::move(transfer));
    overdue_until_ = GraceEnds();
  }
  return results;
}

Http::Result Http::Send(const HttpRequest& request, const CallLimit& limit) {
  return std::move(SendAll({request}, limit).front());
}

absl::Status Http::AwaitOverdue(const CallLimit& limit) {
  while (true) {
    Advance();
    std::erase_if(overdue_, [this](const auto& transfer) {
      if (transfer->finished() && transfer->LostByGateway()) unanswerable_until_ = GraceEnds();
      return transfer->finished();
    });
    const Time now = steady_clock::now();
    if (now >= unanswerable_until_ && (overdue_.empty() || now >= overdue_until_)) break;
    if (limit.Reached()) return Unavailable("an earlier write has still not been answered");
    Wait(limit);
  }
  overdue_.clear();
  return absl::OkStatus();
}

void Http::Advance() {
  int unused = 0;
  curl_multi_perform(multi_.get(), &unused);
  while (const CURLMsg* message = curl_multi_info_read(multi_.get(), &unused)) {
    Transfer::Of(message->easy_handle).Finish(message->data.result);
  }
}

void Http::Wait(const CallLimit& limit) {
  const Duration wait = std::min(kLongestWait, limit.deadline() - steady_clock::now());
  curl_multi_poll(multi_.get(), nullptr, 0, static_cast<int>(ToMilliseconds(wait)), nullptr);
}

}  // namespace weir::s3
