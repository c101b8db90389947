#pragma once

#include <string_view>

namespace weir {

// Where a part tells the operator of start-up, recovery, trouble and shutdown. Thread-safe.
class Log {
 public:
  enum class Level { kInfo, kWarning, kError };

  virtual ~Log() = default;
  virtual void Write(Level level, std::string_view message) = 0;

  void Info(std::string_view message) { Write(Level::kInfo, message); }
  void Warning(std::string_view message) { Write(Level::kWarning, message); }
  void Error(std::string_view message) { Write(Level::kError, message); }
};

}  // namespace weir
