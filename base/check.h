#pragma once

#include <cstdio>
#include <cstdlib>

// States an invariant, in every build. If it does not hold the process ends, which loses no
// acknowledged write, whereas going on might store a wrong one.
#define WEIR_CHECK(condition)                           \
  (__builtin_expect(static_cast<bool>(condition), true) \
       ? static_cast<void>(0)                           \
       : ::weir::FailCheck(__FILE_NAME__, __LINE__, #condition))

namespace weir {

[[noreturn, gnu::cold]] inline void FailCheck(const char* file, int line, const char* condition) {
  std::fprintf(stderr, "weir: %s:%d: this does not hold: %s\n", file, line, condition);
  std::abort();
}

}  // namespace weir
