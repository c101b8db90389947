#pragma once

#include <string>
#include <vector>

#include "base/time.h"

namespace weir::cli {

// This is standard output, for a report shown again and again. On a terminal each replaces the
// last; anywhere else they follow one another, as plain text. There may be only one Screen.
class Screen {
 public:
  // Without `in_place`, a terminal is treated as a pipe is.
  explicit Screen(bool in_place);
  ~Screen();
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;

  // Gives SIZE_MAX if there is no limit.
  size_t width() const;
  // Cuts off what does not fit.
  void Show(const std::vector<std::string>& lines) const;
  // Gives false if the user has pressed q. An interrupt ends the process, with status 0.
  bool WaitUntil(Time time) const;

 private:
  const bool in_place_;
  const bool reads_keys_;
};

}  // namespace weir::cli
