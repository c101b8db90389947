#include "server/partitions/announcer.h"

#include <memory>
#include <utility>

namespace weir {

class Announcer::Watcher {
 public:
  explicit Watcher(Announcer& announcer) : announcer_(announcer) {}
  ~Watcher() { announcer_.Release(relies_ ? 1 : 0); }

  std::optional<MemberReport> Poll() {
    const MutexLock lock(announcer_.mutex_);
    const bool serving = announcer_.report_.serving;
    if (std::exchange(told_, serving) == serving) return std::nullopt;
    if (serving && !std::exchange(relies_, true)) ++announcer_.relying_;
    return announcer_.report_;
  }

 private:
  Announcer& announcer_;
  std::optional<bool> told_;
  bool relies_ = false;
};

MemberFeed Announcer::NewFeed() {
  return [watcher = std::make_unique<Watcher>(*this)] { return watcher->Poll(); };
}

void Announcer::Serve(MemberReport report) {
  const MutexLock lock(mutex_);
  report_ = std::move(report);
}

void Announcer::Leave(Executor& timers, Duration grace, Callback<> done) {
  {
    const MutexLock lock(mutex_);
    report_ = {.count = report_.count, .index = report_.index};
    left_ = std::move(done);
  }
  timers.PostAfter(grace, [this] { FinishLeaving(); });
  Release(0);
}

void Announcer::Release(size_t watchers) {
  {
    const MutexLock lock(mutex_);
    relying_ -= watchers;
    if (relying_ > 0) return;
  }
  FinishLeaving();
}

void Announcer::FinishLeaving() {
  Callback<> done;
  {
    const MutexLock lock(mutex_);
    done = std::exchange(left_, nullptr);
  }
  if (done) done();
}

}  // namespace weir
