#include "server/config/security.h"

#include "server/config/values.h"

namespace weir::config {
namespace {

void ReadChannelTls(Section& tls, ChannelSecurity& security) {
  security.tls = true;
  tls.Read("ca_file", security.ca_file, ParsePath);
  tls.Read("cert_file", security.cert_file, ParsePath);
  tls.Read("key_file", security.key_file, ParsePath);
  tls.Read("server_name", security.server_name, ParseHostName);
  if (tls.Has("cert_file") != tls.Has("key_file")) {
    tls.Fault(tls.Has("cert_file") ? "key_file" : "cert_file",
              "it is missing; a client certificate needs both `cert_file` and `key_file`");
  }
}

}  // namespace

ChannelSecurity ReadChannelSecurity(Section& section) {
  ChannelSecurity security;
  if (section.HasMap("tls")) {
    ReadChannelTls(section.Child("tls"), security);
  } else {
    section.Read("tls", security.tls, ParseFlag);
  }
  section.Read("token_file", security.token_file, ParsePath);
  return security;
}

}  // namespace weir::config
