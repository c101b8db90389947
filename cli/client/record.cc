#include <atomic>
#include <csignal>
#include <future>

#include "base/share.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/client/commands.h"
#include "cli/client/report.h"
#include "cli/client/trace_writer.h"
#include "cli/common/progress.h"

namespace weir::cli {
namespace {

constexpr std::chrono::milliseconds kGlance(50);  // Ctrl-C is looked for so often.

std::atomic<bool> interrupted = false;

// A second signal ends the process as usual.
void CatchInterrupts() {
  struct sigaction action = {};
  action.sa_handler = [](int) { interrupted = true; };
  action.sa_flags = static_cast<int>(SA_RESTART | SA_RESETHAND);
  for (const int signal : {SIGINT, SIGTERM}) ::sigaction(signal, &action, nullptr);
}

absl::StatusOr<double> ParseSample(const std::string& text) {
  if (const double share = ParseShare(text).value_or(0); share > 0) return share;
  return InvalidArgument("--sample is {}; write a share above 0 and up to 100%, like 5% or 0.05",
                         Quote(text));
}

// Takes a recording's parts on the client's thread. Only the atomics may be read meanwhile.
struct Capture {
  void Receive(const RecordedPart& part) {
    if (failed) return;
    status = Save(part);
    failed = !status.ok();
    begun = true;
  }

  absl::Status Save(const RecordedPart& part) {
    if (!writer) {
      // No sooner, or a daemon that is not there would cost the user an earlier recording.
      WEIR_ASSIGN_OR_RETURN(writer, TraceWriter::Create(path));
      fmt::print(stderr, "Recording; Ctrl-C stops.\n");
    }
    WEIR_RETURN_IF_ERROR(writer->Append(part.accesses));
    requests += part.accesses.size();
    dropped = part.dropped;
    return absl::OkStatus();
  }

  const std::string& path;
  std::optional<TraceWriter> writer;
  absl::Status status;
  uint64_t dropped = 0;
  std::atomic<uint64_t> requests = 0;
  std::atomic<bool> begun = false;
  std::atomic<bool> failed = false;
};

// Records until the daemon or the user ends it, and closes the session.
absl::Status Run(Session& session, const RecordOptions& options, Capture& capture) {
  std::promise<absl::Status> promise;
  std::future<absl::Status> ended = promise.get_future();
  const Time deadline = session.deadline();
  session.client().Record(
      options, [&capture](const RecordedPart& part) { capture.Receive(part); },
      [&promise](const absl::Status& status) { promise.set_value(status); });
  Progress progress("Requests:");
  while (!interrupted && !capture.failed && ended.wait_for(kGlance) != std::future_status::ready &&
         (capture.begun || SteadyNow() < deadline)) {
    if (capture.begun) progress.Update(capture.requests, 0);
  }
  session.Close();
  WEIR_RETURN_IF_ERROR(capture.status);
  absl::Status status = ended.get();
  if (!absl::IsCancelled(status)) return status;
  if (!capture.begun) return absl::DeadlineExceededError("the daemon did not begin to record");
  return interrupted ? absl::OkStatus() : status;
}

void Report(const Capture& capture, bool json) {
  std::FILE* out = capture.path == "-" ? stderr : stdout;
  if (json) {
    return PrintObject({{"requests", capture.requests.load()}, {"dropped", capture.dropped}}, out);
  }
  fmt::print(out, "Recorded {}; dropped {}{}\n", Counted(capture.requests, "request"),
             FormatCount(capture.dropped),
             capture.dropped > 0 ? " that came too fast: try a smaller --sample" : "");
}

}  // namespace

Outcome Record(Session& session, const RecordArguments& arguments) {
  RecordOptions options = {.store = session.store()};
  WEIR_ASSIGN_OR_RETURN(options.sample, ParseSample(arguments.sample));
  WEIR_ASSIGN_OR_RETURN(options.duration, ParseSpan("--duration", arguments.duration));
  CatchInterrupts();
  Capture capture = {arguments.file};
  const absl::Status status = Run(session, options, capture);
  if (capture.writer) Report(capture, session.json());
  WEIR_RETURN_IF_ERROR(status);
  return Exit::kSuccess;
}

}  // namespace weir::cli
