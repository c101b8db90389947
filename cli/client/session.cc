#include "cli/client/session.h"

#include "base/units.h"
#include "transport/channel.h"

namespace weir::cli {

absl::StatusOr<Session> Session::Open(const SessionOptions& options) {
  WEIR_ASSIGN_OR_RETURN(const Duration timeout, ParseSpan("--timeout", options.timeout));
  SilenceGrpcLogs();
  WEIR_ASSIGN_OR_RETURN(std::unique_ptr<Client> client, Client::Connect(options.client));
  return Session(options, timeout, std::move(client));
}

absl::StatusOr<Result> Session::Execute(Operation operation) {
  operation.store = store();
  WEIR_ASSIGN_OR_RETURN(std::vector<Result> results, Await<Results>([&](auto done) {
                          client_->Execute({operation}, {deadline()}, std::move(done));
                        }));
  WEIR_RETURN_IF_ERROR(results.front().status);
  return std::move(results.front());
}

KeySelection Session::Select(std::vector<std::string> keys) const {
  const bool all = keys.empty();
  return {store(), std::move(keys), all};
}

absl::Status Session::Flush(KeySelection selection) {
  return Await<absl::Status>(
      [&](auto done) { client_->Flush(std::move(selection), {deadline()}, std::move(done)); });
}

absl::StatusOr<uint64_t> Session::Invalidate(KeySelection selection) {
  return Await<absl::StatusOr<uint64_t>>(
      [&](auto done) { client_->Invalidate(std::move(selection), {deadline()}, std::move(done)); });
}

absl::StatusOr<Stats> Session::GetStats(bool cluster) {
  return Await<absl::StatusOr<Stats>>([&](auto done) {
    client_->GetStats({store(), cluster}, {deadline()}, std::move(done));
  });
}

absl::StatusOr<Duration> ParseSpan(std::string_view flag, std::string_view text) {
  const absl::StatusOr<Duration> span = ParseDuration(text);
  WEIR_RETURN_IF_ERROR(Annotate(span.status(), flag));
  if (*span == Duration::zero()) return InvalidArgument("{} must be above 0, or \"never\"", flag);
  return *span;
}

}  // namespace weir::cli
