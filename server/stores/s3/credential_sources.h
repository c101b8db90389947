#pragma once

#include <functional>
#include <string>

#include "server/stores/s3/http.h"
#include "server/stores/s3/settings.h"

namespace weir::s3 {

// Keys, and how long they last.
struct Grant {
  Keys keys;
  Duration lifetime = kNever;  // Negative if they seem to have expired.
  Duration review = kNever;    // When to look for newer ones, though they have not expired.
};

struct CredentialSource {
  std::string name;  // For messages.
  // Thread-safe. UNAVAILABLE if it is worth calling again.
  std::function<absl::StatusOr<Grant>(Http& http, const CallLimit& limit)> fetch;
};

// The first there is of: what the settings name, the variables that hold keys, a web identity, the
// user's credentials file, and a container's endpoint. It never asks an instance metadata service.
// If there is none, `fetch` says so.
CredentialSource ChooseSource(const CredentialSettings& settings, const std::string& region);

// The contents of a file that holds a secret, without the white space at its ends.
absl::StatusOr<std::string> ReadSecretFile(const std::string& path);

}  // namespace weir::s3
