#pragma once

#include <functional>
#include <string>

#include "server/drivers/s3/http.h"
#include "server/drivers/s3/settings.h"

namespace weir::s3 {

// Holds keys, and how long they last.
struct Grant {
  Keys keys;
  Duration lifetime = kNever;  // It is negative if they seem to have expired.
  Duration review = kNever;    // Newer ones are looked for then, even if these last.
};

struct CredentialSource {
  std::string name;  // Messages use it.
  // It is thread-safe, and gives UNAVAILABLE if it is worth calling again.
  std::function<absl::StatusOr<Grant>(Http& http, const CallLimit& limit)> fetch;
};

// Gives the first there is of: what the settings name, the variables that hold keys, a web
// identity, the user's credentials file, and a container's endpoint. It never asks an instance
// metadata service. If there is none, `fetch` says so.
CredentialSource ChooseSource(const CredentialSettings& settings, const std::string& region);

// Gives the contents of a file that holds a secret, without the white space at its ends.
absl::StatusOr<std::string> ReadSecretFile(const std::string& path);

}  // namespace weir::s3
