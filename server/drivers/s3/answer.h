#pragma once

#include <string>

#include "server/drivers/s3/settings.h"
#include "server/drivers/s3/transfers.h"

namespace weir::s3 {

// An Answer is what S3's response to one request means.
struct Answer {
  enum class Verdict : uint8_t {
    kDone,
    kNoObject,    // S3 itself says that the bucket is there and the object is not.
    kBadName,     // No object can have this name.
    kRefused,     // This object will never be taken.
    kUnreadable,  // This object is archived, too large to be read, or has a bad deadline.
    kDenied,      // The keys are good, but may not do this.
    kBadKeys,     // Fresh keys may do better.
    kConflict,    // A condition did not hold.
    kBadDigest,   // The body was not the one announced.
    kThrottled,   // The server wants fewer requests.
    kBusy,        // The request is over, and may be sent again.
    kHeld,        // It was not sent, since an earlier write of its object may still land.
    kUnknown,     // It may yet take effect.
    kWrongSetup,  // The bucket or the settings need the operator.
    kFailed,      // It has failed otherwise, for this object or for all.
  };

  // `keys` signed the request, and are kept out of `error`.
  static Answer Of(Exchange exchange, const Keys& keys);

  // Only S3's own word counts: a 403, or a 404 of a proxy or for the bucket, says nothing of a key.
  bool absent() const { return verdict == Verdict::kNoObject || verdict == Verdict::kBadName; }

  Verdict verdict = Verdict::kUnknown;
  std::string code;    // This is S3's name for the error.
  absl::Status error;  // kDone has none. It is UNAVAILABLE if trying again may help.
  std::string body;
  std::string etag;
  Expiry expiry = kNoExpiry;
  bool maybe_applied = false;  // Despite the error, the request may have taken effect.
};

}  // namespace weir::s3
