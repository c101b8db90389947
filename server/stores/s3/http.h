#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/item.h"
#include "server/stores/driver.h"
#include "server/stores/s3/settings.h"

namespace weir::s3 {

struct HttpRequest {
  std::string method = "GET";
  std::string url;  // Sent as it is written.
  std::vector<std::string> headers;
  Item body;  // Its value, if it has one.

  // If set, the request is signed for S3 with Signature Version 4.
  std::shared_ptr<const Keys> keys;
  std::string region;

  size_t max_answer = size_t{64} << 10;  // Of the body. A larger one gives OUT_OF_RANGE.
  Duration timeout = kNever;
  bool direct = false;  // It goes through no proxy.
  // It would do harm if it took effect after a later request. See AwaitOverdue().
  bool ordered = false;
};

struct HttpResponse {
  long status = 0;
  std::string body;
  std::string etag;
  std::string bucket_region;
};

// Sends requests side by side, on connections that it keeps open. It follows no redirect. Used by
// one thread at a time.
class Http {
 public:
  // An error is UNAVAILABLE, unless it needs the operator.
  using Result = absl::StatusOr<HttpResponse>;

  Http(std::string ca_file, size_t connections);
  ~Http();

  std::vector<Result> SendAll(const std::vector<HttpRequest>& requests, const CallLimit& limit);
  Result Send(const HttpRequest& request, const CallLimit& limit);

  // An ordered request that has been sent is not dropped at its limit, since the server may still
  // act on it. This waits until each has been answered by the server itself, or is kOverdueGrace
  // late.
  absl::Status AwaitOverdue(const CallLimit& limit);
  static constexpr Duration kOverdueGrace = std::chrono::seconds(30);

 private:
  class Transfer;

  // Does what can be done now.
  void Advance();
  void Wait(const CallLimit& limit);

  const std::string ca_file_;
  const size_t connections_;
  const std::unique_ptr<void, void (*)(void*)> multi_;
  std::vector<std::unique_ptr<Transfer>> overdue_;
  Time overdue_until_;
  Time unanswerable_until_;  // The same, for requests that a gateway has given up.
};

}  // namespace weir::s3
