#include <algorithm>
#include <cstdio>

#include "base/units.h"
#include "cli/client/commands.h"
#include "cli/client/top_view.h"
#include "cli/common/screen.h"

namespace weir::cli {
namespace {

absl::StatusOr<Duration> ParsePeriod(std::string_view flag, std::string_view text) {
  const absl::StatusOr<Duration> period = ParseDuration(text);
  WEIR_RETURN_IF_ERROR(Annotate(period.status(), flag));
  if (*period >= std::chrono::milliseconds(10) && *period <= std::chrono::hours(1)) return *period;
  return InvalidArgument("{} must be from 10ms to 1h", flag);
}

absl::StatusOr<TopReading> Read(Session& session, bool cluster, TopMeter& meter) {
  const Time asked = SteadyNow();
  WEIR_ASSIGN_OR_RETURN(Stats stats, session.GetStats(cluster));
  return meter.Add(std::move(stats), asked, SteadyNow());
}

void Show(const absl::StatusOr<TopReading>& reading, const Session& session, const Screen& screen) {
  if (session.json()) {
    PrintObject(reading.ok() ? TopJson(*reading) : Json{{"error", MessageOf(reading.status())}});
  } else if (reading.ok()) {
    screen.Show(TopLines(*reading, session.address(), screen.width()));
  } else {
    screen.Show({"NO ANSWER; still trying", std::string(MessageOf(reading.status()))});
  }
}

}  // namespace

// A daemon that cannot be read at first is an error, as for any command. Later it is waited for.
Outcome Top(Session& session, const TopArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const Duration interval, ParsePeriod("--interval", arguments.interval));
  WEIR_ASSIGN_OR_RETURN(const Duration window, ParsePeriod("--window", arguments.window));
  TopMeter meter(window);
  absl::StatusOr<TopReading> reading = Read(session, arguments.cluster, meter);
  WEIR_RETURN_IF_ERROR(reading.status());
  const Screen screen(!session.json());
  Time next = SteadyNow();
  for (int64_t shown = 1;; ++shown) {
    Show(reading, session, screen);
    if (std::fflush(stdout) != 0 || shown == arguments.count) break;
    next = std::max(next + interval, SteadyNow());
    if (!screen.WaitUntil(next)) return Exit::kSuccess;
    reading = Read(session, arguments.cluster, meter);
  }
  return reading.ok() ? Exit::kSuccess : Exit::kError;
}

}  // namespace weir::cli
