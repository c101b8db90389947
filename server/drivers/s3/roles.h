#pragma once

#include <optional>
#include <string>

#include "server/drivers/s3/credential_sources.h"

// The two ways in which a pod is given a role. Each is empty unless the environment asks for it.

namespace weir::s3 {

// Trades the token in AWS_WEB_IDENTITY_TOKEN_FILE for keys, at the Security Token Service.
std::optional<CredentialSource> WebIdentitySource(const CredentialSettings& settings,
                                                  const std::string& region);

// Asks the endpoint in AWS_CONTAINER_CREDENTIALS_RELATIVE_URI or _FULL_URI.
std::optional<CredentialSource> ContainerSource(const Environment& variable);

}  // namespace weir::s3
