#pragma once

#include <string>

#include "base/log.h"
#include "base/mutex.h"

namespace weir::test {

class RecordedLog final : public Log {
 public:
  void Write(Level /*level*/, std::string_view message) override {
    const MutexLock lock(mutex_);
    text_.append(message).push_back('\n');
  }

  std::string text() const {
    const MutexLock lock(mutex_);
    return text_;
  }

 private:
  mutable Mutex mutex_;
  std::string text_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir::test
