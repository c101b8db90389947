#include <unistd.h>

#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "base/small_file.h"
#include "base/status.h"
#include "base/text.h"
#include "server/drivers/s3/credentials.h"

namespace weir::s3 {
namespace {

constexpr Duration kFileReview = std::chrono::minutes(1);
constexpr uint64_t kMaxFileBytes = 1 << 20;

CredentialSource Fixed(std::string name, absl::StatusOr<Grant> grant) {
  return {std::move(name), [grant = std::move(grant)](Http&, const CallLimit&) { return grant; }};
}

// Gives the `name = value` lines that follow `[profile]`. The library inih does not suit: it cuts
// a profile's name at 49 bytes, and by default a line, such as a session token's, at 200.
std::map<std::string, std::string> ProfileIn(absl::string_view text, const std::string& profile) {
  std::map<std::string, std::string> settings;
  bool inside = false;
  for (absl::string_view line : absl::StrSplit(absl::StripPrefix(text, "\xEF\xBB\xBF"), '\n')) {
    line = absl::StripAsciiWhitespace(line);
    if (absl::ConsumePrefix(&line, "[")) {
      inside = absl::StripAsciiWhitespace(line.substr(0, line.find(']'))) == profile;
    } else if (const size_t equals = line.find('='); inside && equals != line.npos) {
      settings[absl::AsciiStrToLower(absl::StripAsciiWhitespace(line.substr(0, equals)))] =
          std::string(absl::StripAsciiWhitespace(line.substr(equals + 1)));
    }
  }
  return settings;
}

absl::StatusOr<Grant> ReadProfile(const std::string& path, const std::string& profile) {
  WEIR_ASSIGN_OR_RETURN(const std::string text, ReadSecretFile(path));
  auto found = ProfileIn(text, profile);
  if (!found.contains("aws_access_key_id")) {
    return FailedPrecondition("there is no such profile with an aws_access_key_id");
  }
  return Grant{.keys = {found["aws_access_key_id"], found["aws_secret_access_key"],
                        found["aws_session_token"]},
               .review = kFileReview};
}

std::string FirstOf(std::initializer_list<std::string> texts) {
  for (const std::string& text : texts) {
    if (!text.empty()) return text;
  }
  return "";
}

std::string FileOf(const CredentialSettings& settings) {
  return FirstOf({settings.file, settings.environment("AWS_SHARED_CREDENTIALS_FILE"),
                  settings.environment("HOME") + "/.aws/credentials"});
}

CredentialSource FromFile(const CredentialSettings& settings) {
  const std::string path = FileOf(settings);
  const std::string profile =
      FirstOf({settings.profile, settings.environment("AWS_PROFILE"), "default"});
  return {fmt::format("the profile {} of {}", Quote(profile), path),
          [=](Http&, const CallLimit&) { return ReadProfile(path, profile); }};
}

}  // namespace

CredentialSource ChooseSource(const CredentialSettings& settings, const std::string& region) {
  const Environment& variable = settings.environment;
  if (!settings.keys.access_key_id.empty()) return Fixed("the settings", Grant{settings.keys});
  if (!settings.file.empty() || !settings.profile.empty()) return FromFile(settings);
  const Keys keys{variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY"),
                  variable("AWS_SESSION_TOKEN")};
  if (!keys.access_key_id.empty()) return Fixed("the AWS_* variables", Grant{keys});
  if (auto source = WebIdentitySource(settings, region)) return *std::move(source);
  if (::access(FileOf(settings).c_str(), F_OK) == 0) return FromFile(settings);
  if (auto source = ContainerSource(variable)) return *std::move(source);
  return Fixed("any source",
               FailedPrecondition("set `access_key_id` and `secret_access_key`, the AWS_* "
                                  "variables or `credentials_file`, or give the pod a role. Weir "
                                  "asks no instance metadata service"));
}

absl::StatusOr<std::string> ReadSecretFile(const std::string& path) {
  const absl::StatusOr<std::string> text = ReadSmallFile(path, kMaxFileBytes);
  if (!text.ok()) return FailedPrecondition("{}", MessageOf(text.status()));
  if (text->size() > kMaxFileBytes) {
    return FailedPrecondition("{} has over {} bytes", path, kMaxFileBytes);
  }
  return std::string(absl::StripAsciiWhitespace(*text));
}

}  // namespace weir::s3
