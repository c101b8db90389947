#include "server/grpc/tls.h"

#include <grpc/grpc.h>
#include <grpc/grpc_security.h>
#include <grpcpp/security/server_credentials.h>

namespace weir {
namespace {

// gRPC's C++ API can watch files, but would put a bad one to use and fail every handshake. Its C
// API asks before each handshake instead.
class FetchedCredentials final : public grpc::ServerCredentials {
 public:
  explicit FetchedCredentials(const Watched<Certificates>& source) : source_(source) {}

  // Tokens are checked by each call.
  void SetAuthMetadataProcessor(
      const std::shared_ptr<grpc::AuthMetadataProcessor>& /*processor*/) override {}

 private:
  int AddPortToServer(const std::string& address, grpc_server* server) override {
    const auto of_clients = source_.Get()->client_authorities.empty()
                                ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
                                : GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY;
    const auto fetch = [](void* self, grpc_ssl_server_certificate_config** config) {
      return static_cast<FetchedCredentials*>(self)->Fetch(*config);
    };
    grpc_server_credentials* credentials = grpc_ssl_server_credentials_create_with_options(
        grpc_ssl_server_credentials_create_options_using_config_fetcher(of_clients, fetch, this));
    const int port = grpc_server_add_http2_port(server, address.c_str(), credentials);
    grpc_server_credentials_release(credentials);
    return port;
  }

  grpc_ssl_certificate_config_reload_status Fetch(grpc_ssl_server_certificate_config*& config) {
    const MutexLock lock(mutex_);
    const std::shared_ptr<const Certificates> now = source_.Get();
    if (std::exchange(fetched_, now) == now) return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
    const grpc_ssl_pem_key_cert_pair pair = {now->key.c_str(), now->chain.c_str()};
    // gRPC insists on authorities, even where it will ask no client for a certificate.
    const std::string& authorities =
        now->client_authorities.empty() ? now->chain : now->client_authorities;
    config = grpc_ssl_server_certificate_config_create(authorities.c_str(), &pair, 1);
    return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
  }

  const Watched<Certificates>& source_;
  Mutex mutex_;
  std::shared_ptr<const Certificates> fetched_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

std::shared_ptr<grpc::ServerCredentials> TlsCredentials(const Watched<Certificates>& certificates) {
  return std::make_shared<FetchedCredentials>(certificates);
}

}  // namespace weir
