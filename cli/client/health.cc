#include "cli/client/commands.h"
#include "cli/common/json.h"

namespace weir::cli {

Outcome Health(Session& session, const NoArguments& /*arguments*/) {
  WEIR_ASSIGN_OR_RETURN(const bool serving, Await<absl::StatusOr<bool>>([&](auto done) {
                          session.client().CheckHealth(session.deadline(), std::move(done));
                        }));
  const std::string_view status = serving ? "SERVING" : "NOT_SERVING";
  if (session.json()) {
    PrintObject({{"status", status}});
  } else {
    fmt::print("{}\n", status);
  }
  return serving ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace weir::cli
