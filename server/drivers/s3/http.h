#pragma once

#include <memory>
#include <string>
#include <vector>

#include "server/drivers/driver.h"
#include "server/drivers/s3/late_writes.h"
#include "server/drivers/s3/transfers.h"

namespace weir::s3 {

// Sends requests side by side, and waits for their answers. One thread at a time uses it.
class Http {
 public:
  using Result = absl::StatusOr<HttpResponse>;

  // `late` must outlive it, and learns of each ordered request that the server has not answered.
  Http(std::string ca_file, size_t connections, LateWrites& late);

  // Stops at `cutoff`, if that comes before the limit.
  std::vector<Exchange> SendAll(const std::vector<HttpRequest>& requests, const CallLimit& limit,
                                Time cutoff);
  Result Send(const HttpRequest& request, const CallLimit& limit);

 private:
  std::unique_ptr<Transfers> NewTransfers() const;

  const std::string ca_file_;
  const size_t connections_;
  LateWrites& late_;
  std::unique_ptr<Transfers> transfers_ = NewTransfers();
};

}  // namespace weir::s3
