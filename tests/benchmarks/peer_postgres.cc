#include <libpq-fe.h>

#include <array>

#include "base/status.h"
#include "tests/benchmarks/peer_sockets.h"
#include "tests/benchmarks/peers.h"

namespace weir::bench {
namespace {

constexpr const char* kPrepareStatements = R"(
  PREPARE get(bytea) AS SELECT value FROM kv WHERE key = $1;
  PREPARE put(bytea, bytea) AS
    INSERT INTO kv VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value)";

constexpr const char* kPrepareRowStatement = R"(
  PREPARE put(text, bytea) AS
    UPDATE kv SET count = count + 1, cost = cost + 0.0004, seen = '2030-01-01T00:00:00Z'
    WHERE key = $1::bigint)";

using Rows = std::unique_ptr<PGresult, decltype(&PQclear)>;

class PostgresTarget final : public Target {
 public:
  ~PostgresTarget() override {
    for (const Backend& backend : backends_) PQfinish(backend.connection);
  }

  absl::Status AddConnection(const std::string& url, const char* statements) {
    const Backend& backend = backends_.emplace_back(Backend{PQconnectdb(url.c_str())});
    sockets_.push_back({.fd = PQsocket(backend.connection), .events = POLLIN});
    const Rows prepared(PQexec(backend.connection, statements), PQclear);
    return PQresultStatus(prepared.get()) == PGRES_COMMAND_OK ? absl::OkStatus() : Error(backend);
  }

  std::string Name() const override { return "PostgreSQL"; }

  void Send(Request& request) override {
    Backend& backend = backends_[request.connection];
    if (request.steps.size() != 1 || std::exchange(backend.request, &request) != nullptr) {
      return status_.Update(InvalidArgument("PostgreSQL takes one step at a time on a connection"));
    }
    const Step& step = request.steps.front();
    const std::array values = {step.key.data(), step.value.data()};
    const std::array sizes = {static_cast<int>(step.key.size()),
                              static_cast<int>(step.value.size())};
    constexpr std::array kBinary = {1, 1};
    if (PQsendQueryPrepared(backend.connection, step.write ? "put" : "get", step.write ? 2 : 1,
                            values.data(), sizes.data(), kBinary.data(), kBinary.front()) == 0) {
      status_.Update(Error(backend));
    }
  }

  absl::Status Poll(Time until, Receiver receive) override {
    WEIR_RETURN_IF_ERROR(status_);
    AwaitSockets(sockets_, until);
    for (size_t i = 0; i < backends_.size(); ++i) {
      if (sockets_[i].revents != 0) WEIR_RETURN_IF_ERROR(Read(backends_[i], receive));
    }
    return absl::OkStatus();
  }

 private:
  struct Backend {
    PGconn* connection;
    Request* request = nullptr;
  };

  static absl::Status Error(const Backend& backend) {
    return Internal("PostgreSQL: {}", PQerrorMessage(backend.connection));
  }

  static absl::Status Read(Backend& backend, Receiver receive) {
    if (PQconsumeInput(backend.connection) == 0) return Error(backend);
    if (PQisBusy(backend.connection) != 0 || backend.request == nullptr) return absl::OkStatus();
    const Rows rows(PQgetResult(backend.connection), PQclear);
    const Rows end(PQgetResult(backend.connection), PQclear);  // It comes with the commit.
    if (PQresultStatus(rows.get()) == PGRES_FATAL_ERROR || end) return Error(backend);
    Answer answer = {.values = {std::nullopt}};
    if (PQntuples(rows.get()) > 0) {
      answer.values.front().emplace(PQgetvalue(rows.get(), 0, 0), PQgetlength(rows.get(), 0, 0));
    }
    receive(*std::exchange(backend.request, nullptr), answer);
    return absl::OkStatus();
  }

  std::vector<Backend> backends_;
  std::vector<pollfd> sockets_;  // One for each of those.
  absl::Status status_;
};

}  // namespace

Connected ConnectToPostgres(const std::string& url, size_t connections, bool rows) {
  auto target = std::make_unique<PostgresTarget>();
  for (size_t i = 0; i < connections; ++i) {
    WEIR_RETURN_IF_ERROR(
        target->AddConnection(url, rows ? kPrepareRowStatement : kPrepareStatements));
  }
  return target;
}

}  // namespace weir::bench
