#include "cli/daemon/check_router.h"

#include <future>

#include "base/status.h"
#include "cli/common/json.h"
#include "cli/daemon/log.h"
#include "cli/daemon/warnings.h"
#include "server/partitions/router.h"
#include "transport/channel.h"

namespace weir::cli {
namespace {

constexpr std::chrono::seconds kMemberTimeout(4);

absl::Status MeetAMember(const Config& config) {
  SilenceGrpcLogs();
  const std::unique_ptr<DaemonLog> log = MakeLog({.level = Log::Level::kWarning});
  std::promise<absl::Status> promise;
  std::future<absl::Status> verdict = promise.get_future();
  Router router(config.partitions->options, config.cache.limits, std::nullopt, *log);
  router.Start([&promise](const absl::Status& status) { promise.set_value(status); });
  if (verdict.wait_for(kMemberTimeout) == std::future_status::ready) return verdict.get();
  return Unavailable("no member serves; the log above says why");
}

}  // namespace

Outcome CheckRouter(const Config& config, bool json) {
  const absl::Status met = MeetAMember(config);
  const std::vector<std::string> warnings = WarningsAbout(config);
  if (json) {
    Json report = {{"ok", met.ok()}, {"warnings", warnings}, {"stores", Json::array()}};
    if (!met.ok()) report["error"] = MessageOf(met);
    PrintObject(report);
  } else {
    fmt::print("The configuration is valid.\n");
    for (const std::string& warning : warnings) fmt::print("warning: {}\n", warning);
    fmt::print("router to {} partitions\n  {}\n", config.partitions->options.count(),
               met.ok() ? "ok; a member serves under the same layout"
                        : "FAILED: " + OneLine(MessageOf(met)));
  }
  return met.ok() ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace weir::cli
