#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "base/item.h"
#include "base/time.h"

namespace weir::s3 {

// This metadata of an object is its key's deadline, in milliseconds since 1970.
inline constexpr const char* kExpiryHeader = "x-amz-meta-weir-expires-ms";

struct HttpRequest {
  std::string method = "GET";
  std::string url;  // It must have no segment "." or "..", which libcurl would resolve.
  std::vector<std::string> headers;
  Item body;  // The item's value is sent, if it has one.

  size_t max_answer = size_t{64} << 10;  // A larger body gives OUT_OF_RANGE.
  Duration timeout = kNever;
  // After this long it holds up no other request, and is given up once they have finished.
  Duration awaited_for = kNever;
  bool direct = false;  // It goes through no proxy.
  // It would do harm if it took effect after a later request. See LateWrites.
  bool ordered = false;
};

struct HttpResponse {
  bool succeeded() const { return status == 200 || status == 204; }

  long status = 0;
  std::string body;
  std::string etag;
  std::string bucket_region;
  std::optional<std::string> expiry;  // This is the text of kExpiryHeader.
};

// This is what came of one request.
struct Exchange {
  absl::StatusOr<HttpResponse> result;  // An error is UNAVAILABLE, unless it needs the operator.
  bool sent = false;                    // At least a part of the request has left.
};

// This holds requests that are under way side by side, and the connections that are kept for
// further ones. It follows no redirect. One thread at a time uses it.
class Transfers {
 public:
  Transfers(std::string ca_file, size_t connections);
  ~Transfers();

  // No running request may have the same `tag`.
  void Start(size_t tag, const HttpRequest& request);
  // Gives the requests that have finished, by tag. If there are none it waits briefly for the
  // network, but not past `until`.
  std::map<size_t, Exchange> Advance(Time until);
  // Breaks off every request but the ordered ones that have been sent.
  void DropHarmless();

  // These three are about the requests that are running.
  bool empty() const { return running_.empty(); }
  size_t CountAwaited() const;
  std::vector<size_t> SentTags() const;

 private:
  class Transfer;

  const std::string ca_file_;
  const std::unique_ptr<void, void (*)(void*)> multi_;
  std::map<size_t, std::unique_ptr<Transfer>> running_;
};

}  // namespace weir::s3
