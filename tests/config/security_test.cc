#include <gtest/gtest.h>

#include "server/config/readers.h"

namespace weir {
namespace {

constexpr size_t kMebibyte = 1 << 20;

const Host kHost = {[](const std::string&) { return std::optional<std::string>(""); }};

absl::StatusOr<Config> ParseText(std::string_view text) { return ParseConfig(text, "f", kHost); }

absl::StatusOr<ChannelSecurity> ParseChannel(std::string_view text) {
  WEIR_ASSIGN_OR_RETURN(const auto document, config::ParseYaml(text, "f"));
  config::Section section(document, kHost);
  ChannelSecurity security = config::ReadChannelSecurity(section);
  WEIR_RETURN_IF_ERROR(section.Finish("f"));
  return security;
}

void ExpectFault(const absl::Status& status, std::string_view start) {
  EXPECT_EQ(MessageOf(status).substr(0, start.size()), start) << status;
}

TEST(Security, EachKeyReachesItsSetting) {
  const Config config = ParseText(R"(
tls: {cert_file: c, key_file: k, client_ca_file: a}
auth: {tokens_file: t}
socket_mode: 0660
limits:
  {max_connections: 1, max_streams: 2, max_message: 3MiB, request_memory: 1GiB, unread_timeout: 5m}
)")
                            .value();
  EXPECT_EQ(config.security, (ServerSecurity{"c", "k", "a", "t", 0660}));
  EXPECT_EQ(config.server_limits,
            (ServerLimits{1, 2, 3 * kMebibyte, 1024 * kMebibyte, std::chrono::minutes(5)}));
}

TEST(Security, LimitsThatAreLeftOutMakeRoomForTheLargestCall) {
  EXPECT_EQ(ParseText("")->server_limits, ServerLimits());
  for (const char* text :
       {"limits: {max_value: 256MiB}", "limits: {max_batch: 1000000}",
        "limits: {max_value: 1MiB, max_batch_bytes: 8MiB, request_memory: 52MiB}"}) {
    const Config config = ParseText(text).value();
    EXPECT_GT(config.server_limits.max_message, config.cache.limits.max_batch_bytes) << text;
    EXPECT_LT(config.server_limits.max_message, config.server_limits.request_memory / 2) << text;
  }
}

TEST(Security, NoSlipLeavesTheDaemonOpen) {
  const std::pair<const char*, const char*> cases[] = {
      {"listen: 0.0.0.0:1", "f:1: listen: an address reaches beyond loopback"},
      {"listen: [localhost:1, '[::]:1']\ninsecure: false", "f:1: listen: an address reaches"},
      {"listen: 127.0.0.1.example:1", "f:1: listen: an address reaches"},
      {"listen: 0.0.0.0:1\ninsecure: ${EMPTY}", "f:2: insecure: "},
      {"auth:", "f:1: auth.tokens_file: it is missing"},
      {"auth: {tokens_file: '${EMPTY}'}", "f:1: auth.tokens_file: the path is empty"},
      {"tls: true", "f:1: tls: expected settings"},
      {"tls: {cert_file: c}", "f:1: tls.key_file: it is missing"},
      {"tls: {client_ca_file: a}", "f:1: tls.cert_file: it is missing"},
      {"tls: {cert_file: c, key_file: k, ca_file: a}", "f:1: tls.ca_file: unknown key"},
      {"socket_mode: 0680", "f:1: socket_mode: "},
      {"limits: {request_memory: 64MiB}", "f:1: limits.request_memory: it must be at least"},
      {"limits: {max_message: 1GiB}", "f:1: limits.max_message: "}};
  for (const auto& [text, fault] : cases) ExpectFault(ParseText(text).status(), fault);
}

TEST(Security, AChannelsTlsIsAFlagOrSettings) {
  EXPECT_FALSE(ParseChannel("tls: false")->UsesTls());
  EXPECT_FALSE(ParseChannel("token_file: t")->UsesTls());
  EXPECT_TRUE(ParseChannel("tls: true")->UsesTls());
  EXPECT_EQ(
      ParseChannel("tls: {ca_file: a, cert_file: c, key_file: k, server_name: n}\ntoken_file: t")
          .value(),
      (ChannelSecurity{true, "a", "c", "k", "n", "t"}));
  ExpectFault(ParseChannel("tls:").status(), "f:1: tls: it has no value");
  ExpectFault(ParseChannel("tls: {key_file: k}").status(), "f:1: tls.cert_file: it is missing");
}

}  // namespace
}  // namespace weir
