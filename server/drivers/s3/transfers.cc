#include "server/drivers/s3/transfers.h"

#include <curl/curl.h>

#include <algorithm>
#include <array>

#include "base/status.h"

namespace weir::s3 {
namespace {

using std::chrono::milliseconds;

// A call notices this soon that it has been abandoned.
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

}  // namespace

// This runs one request. Destroying it before it has its result breaks its connection.
class Transfers::Transfer {
 public:
  Transfer(CURLM* multi, HttpRequest request, const std::string& ca_file)
      : multi_(multi), request_(std::move(request)) {
    SetConnection(ca_file);
    SetRequest();
    Set(CURLOPT_PRIVATE, this);
    Set(CURLOPT_ERRORBUFFER, error_.data());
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
  bool sent() const { return Info(CURLINFO_REQUEST_SIZE) > 0; }
  bool awaited() const { return SteadyNow() < awaited_until_; }
  bool MayStillTakeEffect() const { return request_.ordered && sent(); }

  Exchange TakeExchange() {
    if (code_ != CURLE_OK) return {Failure(), sent()};
    return {
        HttpResponse{Info(CURLINFO_RESPONSE_CODE), std::move(body_), Header("etag").value_or(""),
                     Header("x-amz-bucket-region").value_or(""), Header(kExpiryHeader)},
        /*sent=*/true};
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
    Set(CURLOPT_CUSTOMREQUEST, request_.method.c_str());
    if (request_.method == "HEAD") {
      Set(CURLOPT_NOBODY, 1L);
    } else {
      Set(CURLOPT_MAXFILESIZE_LARGE, static_cast<curl_off_t>(request_.max_answer));
    }
    Set(CURLOPT_USERAGENT, "weir");
    // Nothing on the way may compress an answer, and an object stored compressed stays so.
    Set(CURLOPT_ACCEPT_ENCODING, "identity");
    Set(CURLOPT_HTTP_CONTENT_DECODING, 0L);
    for (const std::string& header : request_.headers) {
      headers_ = curl_slist_append(headers_, header.c_str());
    }
    Set(CURLOPT_HTTPHEADER, headers_);
    if (!request_.body.found()) return;
    Set(CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request_.body.value().size()));
    Set(CURLOPT_POSTFIELDS, request_.body.value().data());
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

  std::optional<std::string> Header(const char* name) const {
    curl_header* found = nullptr;
    const CURLHcode code = curl_easy_header(easy_, name, 0, CURLH_HEADER, -1, &found);
    if (code != CURLHE_OK) return std::nullopt;
    return found->value;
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
  const Time awaited_until_ = After(SteadyNow(), request_.awaited_for);
  CURL* const easy_ = curl_easy_init();
  curl_slist* headers_ = nullptr;
  std::array<char, CURL_ERROR_SIZE> error_{};
  std::string body_;
  std::optional<CURLcode> code_;
};

Transfers::Transfers(std::string ca_file, size_t connections)
    : ca_file_(std::move(ca_file)),
      multi_(NewMulti(connections), [](CURLM* multi) { curl_multi_cleanup(multi); }) {}

Transfers::~Transfers() = default;

void Transfers::Start(size_t tag, const HttpRequest& request) {
  running_[tag] = std::make_unique<Transfer>(multi_.get(), request, ca_file_);
}

std::map<size_t, Exchange> Transfers::Advance(Time until) {
  int unused = 0;
  curl_multi_perform(multi_.get(), &unused);
  while (const CURLMsg* message = curl_multi_info_read(multi_.get(), &unused)) {
    Transfer::Of(message->easy_handle).Finish(message->data.result);
  }
  std::map<size_t, Exchange> finished;
  for (const auto& [tag, transfer] : running_) {
    if (transfer->finished()) finished.emplace(tag, transfer->TakeExchange());
  }
  for (const auto& [tag, exchange] : finished) running_.erase(tag);
  if (finished.empty()) {
    const Duration wait = std::min(kLongestWait, until - SteadyNow());
    curl_multi_poll(multi_.get(), nullptr, 0, static_cast<int>(ToMilliseconds(wait)), nullptr);
  }
  return finished;
}

size_t Transfers::CountAwaited() const {
  return std::ranges::count_if(running_, [](const auto& one) { return one.second->awaited(); });
}

std::vector<size_t> Transfers::SentTags() const {
  std::vector<size_t> tags;
  for (const auto& [tag, transfer] : running_) {
    if (transfer->sent()) tags.push_back(tag);
  }
  return tags;
}

void Transfers::DropHarmless() {
  std::erase_if(running_, [](const auto& one) { return !one.second->MayStillTakeEffect(); });
}

}  // namespace weir::s3
