#pragma once

#include <atomic>
#include <memory>

#include "base/mutex.h"
#include "server/drivers/driver.h"
#include "server/drivers/sql/shape.h"

namespace weir::sql {

// A driver whose connections share `Opened`: what Open() found, which has a Shape named `shape`.
template <typename Opened>
class TableDriver : public Driver {
 public:
  Store::Traits GetTraits() const override { return {}; }
  Store::Requests CountRequests() const override { return {reads_, writes_}; }
  const Schema& GetSchema() const override { return shape(); }
  std::vector<std::string> Caveats() const override { return shape().caveats; }

  void CountRead() { ++reads_; }
  void CountWrites(uint64_t count) { writes_ += count; }

  // Null until the store is open.
  std::shared_ptr<const Opened> opened() const {
    const MutexLock lock(mutex_);
    return latest_;
  }

  void set_opened(Opened opened) {
    const MutexLock lock(mutex_);
    latest_ = std::make_shared<const Opened>(std::move(opened));
    if (first_ == nullptr) first_ = latest_;
  }

 private:
  const Shape& shape() const {
    const MutexLock lock(mutex_);
    return first_ != nullptr ? first_->shape : unknown_;
  }

  const Shape unknown_{};
  std::atomic<uint64_t> reads_ = 0;
  std::atomic<uint64_t> writes_ = 0;
  mutable Mutex mutex_;
  std::shared_ptr<const Opened> first_ ABSL_GUARDED_BY(mutex_);  // Its schema must stay.
  std::shared_ptr<const Opened> latest_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace weir::sql
