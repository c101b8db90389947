#include "server/drivers/s3/http.h"

#include <algorithm>
#include <utility>

#include "base/status.h"

namespace weir::s3 {

Http::Http(std::string ca_file, size_t connections, LateWrites& late)
    : ca_file_(std::move(ca_file)), connections_(connections), late_(late) {}

std::vector<Exchange> Http::SendAll(const std::vector<HttpRequest>& requests,
                                    const CallLimit& limit, Time cutoff) {
  std::vector<Exchange> exchanges(requests.size(),
                                  {Unavailable("no answer came within the `timeout`")});
  for (size_t next = 0; !limit.Reached() && SteadyNow() < cutoff;) {
    size_t awaited = transfers_->CountAwaited();
    for (; next < requests.size() && awaited < connections_; ++next, ++awaited) {
      transfers_->Start(next, requests[next]);
    }
    if (awaited == 0) break;
    for (auto& [index, exchange] : transfers_->Advance(std::min(cutoff, limit.deadline()))) {
      if (requests[index].ordered) late_.NoteIfLost(requests[index], exchange);
      exchanges[index] = std::move(exchange);
    }
  }
  for (const size_t index : transfers_->SentTags()) exchanges[index].sent = true;
  transfers_->DropHarmless();
  if (!transfers_->empty()) late_.Follow(std::exchange(transfers_, NewTransfers()), requests);
  return exchanges;
}

Http::Result Http::Send(const HttpRequest& request, const CallLimit& limit) {
  return std::move(SendAll({request}, limit, kNoDeadline).front().result);
}

std::unique_ptr<Transfers> Http::NewTransfers() const {
  return std::make_unique<Transfers>(ca_file_, connections_);
}

}  // namespace weir::s3
