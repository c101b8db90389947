#include "cli/daemon/jemalloc.h"

#include <jemalloc/jemalloc.h>

#pragma weak mallctl

namespace weir::cli {
namespace {

class JemallocAllocator final : public Allocator {
 public:
  int64_t Waste() override {
    Set("epoch", uint64_t{1});  // This brings the statistics up to date.
    return Statistic("stats.active") - Statistic("stats.allocated");
  }

  // Without the thread's cache, each new object goes to the oldest slab that has room.
  void Pack(absl::FunctionRef<void()> work) override {
    const bool was_enabled = Set("thread.tcache.enabled", false);
    work();
    Set("thread.tcache.enabled", was_enabled);
  }

 private:
  // Gives the value that the setting had.
  template <typename T>
  static T Set(const char* name, T value) {
    T old{};
    size_t size = sizeof(T);
    mallctl(name, &old, &size, &value, size);
    return old;
  }

  static int64_t Statistic(const char* name) {
    size_t bytes = 0;
    size_t size = sizeof(bytes);
    mallctl(name, &bytes, &size, nullptr, 0);
    return static_cast<int64_t>(bytes);
  }
};

}  // namespace

Allocator* Jemalloc() {
  static JemallocAllocator allocator;
  return mallctl != nullptr ? &allocator : nullptr;
}

}  // namespace weir::cli
