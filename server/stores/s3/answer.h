#pragma once

#include <string>

#include "server/stores/s3/http.h"

namespace weir::s3 {

// What S3's response to one request means.
struct Answer {
  enum class Verdict : uint8_t {
    kDone,
    kNoObject,    // S3 itself says that the bucket is there and the object is not.
    kBadName,     // No object can have this name.
    kRefused,     // This object will never be taken.
    kDenied,      // The keys are good, but may not do this.
    kBadKeys,     // Fresh keys may do better.
    kConflict,    // A condition did not hold.
    kBadDigest,   // The body was not the one announced.
    kBusy,        // The request is over, and may be sent again.
    kUnknown,     // It may yet take effect.
    kWrongSetup,  // It needs the operator.
  };

  // `keys` signed the request, and are kept out of `error`.
  static Answer Of(Http::Result result, const Keys& keys);

  Verdict verdict = Verdict::kUnknown;
  std::string code;    // S3's name for the error.
  absl::Status error;  // Unless kDone. UNAVAILABLE if trying again may help.
  std::string body;
  std::string etag;
};

}  // namespace weir::s3
