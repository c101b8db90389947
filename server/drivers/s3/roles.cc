#include <algorithm>
#include <nlohmann/json.hpp>
#include <pugixml.hpp>

#include "absl/functional/function_ref.h"
#include "absl/strings/ascii.h"
#include "absl/time/clock.h"
#include "absl/time/time.h"
#include "base/status.h"
#include "base/text.h"
#include "server/drivers/s3/credentials.h"

namespace weir::s3 {
namespace {

constexpr std::string_view kEcsAgent = "169.254.170.2";

// It leaves half of the call's time for the request that the keys are for, since the old ones may
// still do.
Http::Result Ask(Http& http, HttpRequest request, const CallLimit& limit) {
  request.timeout = (limit.deadline() - SteadyNow()) / 2;
  Http::Result result = http.Send(request, limit);
  if (!absl::IsOutOfRange(result.status())) return result;
  return FailedPrecondition("{}", MessageOf(result.status()));
}

// It shows no more of the body than `code`, since the rest may repeat a token.
absl::Status Refusal(long status, std::string_view code) {
  const std::string text = fmt::format("HTTP {}{}", status, code.empty() ? "" : " " + Quote(code));
  const bool passing =
      status >= 500 || status == 429 || code == "Throttling" || code == "IDPCommunicationError";
  return passing ? Unavailable("{}", text) : FailedPrecondition("{}", text);
}

absl::StatusOr<Grant> GrantOf(absl::FunctionRef<std::string(const char*)> field,
                              const char* token_name) {
  absl::Time expiry;
  if (!absl::ParseTime(absl::RFC3339_full, field("Expiration"), &expiry, nullptr)) {
    return FailedPrecondition("the answer holds no keys with an Expiration");
  }
  return Grant{.keys = {field("AccessKeyId"), field("SecretAccessKey"), field(token_name)},
               .lifetime = absl::ToChronoNanoseconds(expiry - absl::Now())};
}

absl::StatusOr<Url> StsEndpoint(const CredentialSettings& settings, const std::string& region) {
  if (settings.sts_endpoint) return *settings.sts_endpoint;
  for (const char* name : {"AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"}) {
    const std::string text = settings.environment(name);
    if (text.empty()) continue;
    absl::StatusOr<Url> url = Url::Parse(text);
    return url.ok() ? url : Annotate(url.status(), name);
  }
  return AwsEndpoint("sts", region);
}

// The token is read each time, since it is replaced as it ages.
absl::StatusOr<HttpRequest> WebIdentityRequest(const CredentialSettings& settings,
                                               const std::string& region) {
  const Environment& variable = settings.environment;
  WEIR_ASSIGN_OR_RETURN(const Url endpoint, StsEndpoint(settings, region));
  WEIR_ASSIGN_OR_RETURN(const std::string token,
                        ReadSecretFile(variable("AWS_WEB_IDENTITY_TOKEN_FILE")));
  const std::string role = variable("AWS_ROLE_ARN");
  if (role.empty()) return FailedPrecondition("AWS_ROLE_ARN is not set");
  const std::string session = variable("AWS_ROLE_SESSION_NAME");
  const std::string form = fmt::format(
      "Action=AssumeRoleWithWebIdentity&Version=2011-06-15&RoleArn={}&RoleSessionName={}"
      "&WebIdentityToken={}",
      PercentEncode(role), PercentEncode(session.empty() ? "weir" : session), PercentEncode(token));
  return HttpRequest{.method = "POST", .url = endpoint.Text(), .body = Item("", form)};
}

absl::StatusOr<Grant> GrantOfSts(const HttpResponse& response) {
  pugi::xml_document document;
  document.load_buffer(response.body.data(), response.body.size());
  const pugi::xml_node root = document.document_element();
  if (response.status != 200) {
    return Refusal(response.status, root.child("Error").child_value("Code"));
  }
  const pugi::xml_node keys = root.child("AssumeRoleWithWebIdentityResult").child("Credentials");
  return GrantOf([&](const char* name) { return keys.child_value(name); }, "SessionToken");
}

// Says whether it is on loopback, or is the agent of ECS or of EKS.
bool IsLocalAgent(const Url& url) {
  return url.host == "localhost" || url.host == "[::1]" ||
         (url.numeric() && url.host.starts_with("127.")) || url.host == kEcsAgent ||
         url.host == "169.254.170.23" || url.host == "[fd00:ec2::23]";
}

absl::StatusOr<HttpRequest> ContainerRequest(const std::string& location,
                                             const Environment& variable) {
  WEIR_ASSIGN_OR_RETURN(const Url url, Url::Parse(location));
  if (url.scheme == "http" && !IsLocalAgent(url)) {
    return FailedPrecondition("without https, it must be on loopback or be ECS's or EKS's agent");
  }
  std::string token = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN");
  if (const std::string file = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"); !file.empty()) {
    WEIR_ASSIGN_OR_RETURN(token, ReadSecretFile(file));
  }
  if (std::ranges::any_of(token, absl::ascii_iscntrl)) {
    return FailedPrecondition("its authorization token holds a control character");
  }
  HttpRequest request{.url = url.Text(), .direct = IsLocalAgent(url)};
  if (!token.empty()) request.headers.push_back("Authorization: " + token);
  return request;
}

absl::StatusOr<Grant> GrantOfContainer(const HttpResponse& response) {
  if (response.status != 200) return Refusal(response.status, "");
  const auto keys = nlohmann::json::parse(response.body, nullptr, /*allow_exceptions=*/false);
  const auto field = [&](const char* name) {
    return keys.contains(name) && keys[name].is_string() ? keys[name].get<std::string>() : "";
  };
  return GrantOf(field, "Token");
}

}  // namespace

std::optional<CredentialSource> WebIdentitySource(const CredentialSettings& settings,
                                                  const std::string& region) {
  if (settings.environment("AWS_WEB_IDENTITY_TOKEN_FILE").empty()) return std::nullopt;
  const auto fetch = [=](Http& http, const CallLimit& limit) -> absl::StatusOr<Grant> {
    WEIR_ASSIGN_OR_RETURN(const HttpRequest request, WebIdentityRequest(settings, region));
    WEIR_ASSIGN_OR_RETURN(const HttpResponse response, Ask(http, request, limit));
    return GrantOfSts(response);
  };
  return CredentialSource{"the web identity", fetch};
}

std::optional<CredentialSource> ContainerSource(const Environment& variable) {
  const std::string path = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
  const std::string location =
      path.empty() ? variable("AWS_CONTAINER_CREDENTIALS_FULL_URI")
                   : fmt::format("http://{}/{}", kEcsAgent, path.substr(path[0] == '/' ? 1 : 0));
  if (location.empty()) return std::nullopt;
  const auto fetch = [=](Http& http, const CallLimit& limit) -> absl::StatusOr<Grant> {
    WEIR_ASSIGN_OR_RETURN(const HttpRequest request, ContainerRequest(location, variable));
    WEIR_ASSIGN_OR_RETURN(const HttpResponse response, Ask(http, request, limit));
    return GrantOfContainer(response);
  };
  return CredentialSource{"the container's endpoint", fetch};
}

}  // namespace weir::s3
