#include "server/redis/shared.h"

namespace weir::redis {
namespace {

constexpr size_t kBytesPerName = 256;

}  // namespace

void RecentStrings::Add(const std::string& name, std::string_view text) {
  const MutexLock lock(mutex_);
  if (by_name_.contains(name)) return;
  by_name_.emplace(names_.emplace_back(name), std::make_shared<const std::string>(text));
  bytes_ += kBytesPerName + text.size();
  for (; bytes_ > max_bytes_ && names_.size() > 1; names_.pop_front()) {
    bytes_ -= kBytesPerName + by_name_.extract(names_.front()).mapped()->size();
  }
}

std::shared_ptr<const std::string> RecentStrings::Find(const std::string& name) const {
  const MutexLock lock(mutex_);
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? nullptr : found->second;
}

void RecentStrings::Clear() {
  const MutexLock lock(mutex_);
  by_name_.clear();
  names_.clear();
  bytes_ = 0;
}

}  // namespace weir::redis
