#include "cli/daemon/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "absl/strings/ascii.h"
#include "cli/common/json.h"

namespace weir::cli {
namespace {

constexpr const char* kTextPattern = "%Y-%m-%dT%H:%M:%S.%eZ %-7l %v";
// The message brings its own member's name, and the closing brace.
constexpr const char* kJsonPattern = R"({"time": "%Y-%m-%dT%H:%M:%S.%eZ", "level": "%l", %v)";

spdlog::level::level_enum LevelOf(Log::Level level) {
  if (level == Log::Level::kInfo) return spdlog::level::info;
  return level == Log::Level::kWarning ? spdlog::level::warn : spdlog::level::err;
}

class StandardErrorLog final : public DaemonLog {
 public:
  explicit StandardErrorLog(const LogOptions& options)
      : json_(options.format == LogOptions::Format::kJson),
        logger_("weir", std::make_shared<spdlog::sinks::stderr_sink_mt>()) {
    logger_.set_level(LevelOf(options.level));
    logger_.set_pattern(json_ ? kJsonPattern : kTextPattern, spdlog::pattern_time_type::utc);
  }

  void SetLevel(Level level) override { logger_.set_level(LevelOf(level)); }

  void Write(Level level, std::string_view message) override {
    const std::string safe =
        json_ ? Json().Text("message", message).Encoded().substr(1) : OneLine(message);
    logger_.log(LevelOf(level), spdlog::string_view_t(safe));
  }

 private:
  const bool json_;
  spdlog::logger logger_;
};

}  // namespace

std::string OneLine(std::string_view text) {
  std::string line;
  for (const unsigned char byte : text) {
    line += absl::ascii_iscntrl(byte) ? fmt::format("\\x{:02x}", byte) : std::string(1, byte);
  }
  return line;
}

std::unique_ptr<DaemonLog> MakeLog(const LogOptions& options) {
  return std::make_unique<StandardErrorLog>(options);
}

}  // namespace weir::cli
