#include "cli/daemon/log.h"

#include <poll.h>
#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <condition_variable>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <thread>

#include "absl/strings/str_split.h"
#include "absl/time/time.h"
#include "base/escape.h"
#include "cli/common/json.h"
#include "cli/daemon/log_queue.h"

namespace weir::cli {
namespace {

constexpr size_t kMaxMessageBytes = size_t{16} << 10;
constexpr Duration kRepeatPeriod = std::chrono::seconds(10);
constexpr int kLastLinesTimeoutMs = 1000;

// This says whether any line has yet to be written. A signal handler can reach only a global.
std::atomic<bool> lines_unwritten = false;

// It is safe in a signal handler.
void AwaitLastLines() {
  for (int ms = 0; ms < kLastLinesTimeoutMs && lines_unwritten; ++ms) ::poll(nullptr, 0, 1);
}

// A failed assertion prints its reason just before it aborts.
void AbortAfterLastLines(int number) {
  AwaitLastLines();
  std::signal(number, SIG_DFL);
  std::raise(number);
}

bool WriteToStandardError(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = ::write(STDERR_FILENO, bytes.data(), bytes.size());
    if (count >= 0) {
      bytes.remove_prefix(count);
    } else if (errno == EAGAIN) {
      pollfd request = {.fd = STDERR_FILENO, .events = POLLOUT};
      ::poll(&request, 1, -1);
    } else if (errno != EINTR) {
      return false;
    }
  }
  return true;
}

std::string_view LevelName(Log::Level level) {
  if (level == Log::Level::kInfo) return "info";
  return level == Log::Level::kWarning ? "warning" : "error";
}

std::string FormatLine(const LogQueue::Line& line, LogOptions::Format format) {
  const std::string time =
      absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::FromChrono(line.time), absl::UTCTimeZone());
  const std::string_view level = LevelName(line.level);
  if (format == LogOptions::Format::kJson) {
    return Encoded({{"time", time}, {"level", level}, {"message", line.message}}) + '\n';
  }
  return fmt::format("{} {:7} {}\n", time, level, Escape(line.message));
}

class QueuedLog final : public StderrLog {
 public:
  using StderrLog::StderrLog;

  // Opens a stream whose lines are logged as warnings, whatever the level is.
  std::FILE* OpenStream() {
    const auto write = [](void* log, const char* bytes, size_t size) {
      for (const absl::string_view line :
           absl::StrSplit(absl::string_view(bytes, size), '\n', absl::SkipEmpty())) {
        static_cast<QueuedLog*>(log)->Add(Level::kWarning, {line.data(), line.size()});
      }
      return static_cast<ssize_t>(size);
    };
    std::FILE* stream = ::fopencookie(this, "w", {.write = write});
    std::setvbuf(stream, nullptr, _IOLBF, BUFSIZ);
    return stream;
  }

  [[noreturn]] void WriteLines() {
    uint64_t dropped = 0;
    while (true) {
      const LogQueue::Line line = AwaitLine(dropped);
      if (dropped > 0 && Print(DroppedNotice(dropped, line.time))) dropped = 0;
      if (!Print(line)) ++dropped;
    }
  }

 private:
  bool Print(const LogQueue::Line& line) const {
    return WriteToStandardError(FormatLine(line, format_));
  }

  static LogQueue::Line DroppedNotice(uint64_t count, WallTime time) {
    return {time, Level::kWarning,
            fmt::format("log lines dropped because standard error did not take them: {}", count)};
  }

  void Add(Level level, std::string_view message) override {
    std::string kept(CutText(message, kMaxMessageBytes));
    if (kept.size() < message.size()) kept += "...";
    const std::lock_guard lock(mutex_);
    queue_.Add({std::chrono::system_clock::now(), level, std::move(kept)});
    if (queue_.empty()) return;
    lines_unwritten = true;
    added_.notify_one();
  }

  // Adds the lines that were dropped before the one that it gives to `dropped`.
  LogQueue::Line AwaitLine(uint64_t& dropped) {
    std::unique_lock lock(mutex_);
    while (true) {
      if (const Time now = SteadyNow(); now >= period_end_) {
        queue_.EndPeriod();
        period_end_ = now + kRepeatPeriod;
      }
      lines_unwritten = !queue_.empty();
      if (!queue_.empty()) break;
      added_.wait_until(lock, period_end_);
    }
    dropped += queue_.TakeDropped();
    return queue_.Take();
  }

  std::mutex mutex_;  // It guards the rest, and is never held during a write.
  std::condition_variable added_;
  LogQueue queue_;
  Time period_end_ = SteadyNow() + kRepeatPeriod;
};

}  // namespace

void StderrLog::Add(Level level, std::string_view message) {
  WriteToStandardError(
      FormatLine({std::chrono::system_clock::now(), level, std::string(message)}, format_));
}

StderrLog& StartLog(const LogOptions& options) {
  // It is never destroyed: its thread may be stuck in a write, and libraries print until the end.
  static auto* const log = new QueuedLog(options);
  std::thread writer([] { log->WriteLines(); });
  ::pthread_setname_np(writer.native_handle(), "weir-log");
  writer.detach();
  // gRPC and libpq print from the daemon's threads. The GNU C library allows this assignment.
  stderr = log->OpenStream();
  std::atexit(AwaitLastLines);
  std::signal(SIGABRT, AbortAfterLastLines);
  return *log;
}

}  // namespace weir::cli
