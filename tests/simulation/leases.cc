#include "tests/simulation/leases.h"

#include <algorithm>

#include "base/status.h"

namespace weir::test {

bool Leases::idle() const {
  return std::ranges::none_of(keys_, [](const Key& key) { return key.call.has_value(); });
}

void Leases::SeeClock() {
  const Expiry now = ExpiryNow(loop_);
  for (Key& key : keys_) {
    key.clock = {std::min(key.clock.first, now), std::max(key.clock.last, now)};
    for (Lease& lease : key.possible) lease.may_have_expired |= lease.deadline.first <= now;
  }
}

void Leases::Begin(Key& key, const Operation& op) {
  key.call = op;
  key.clock = {ExpiryNow(loop_), ExpiryNow(loop_)};
}

void Leases::Act() {
  if (!random_.Percent(20)) return;
  if (random_.Percent(5)) {
    std::vector<size_t> scanned;
    for (size_t i = 0; i < kKeys; ++i) {
      if (keys_[i].call || random_.Percent(30)) continue;
      Begin(keys_[i], {});
      scanned.push_back(i);
    }
    return ScanFrom("", scanned, {});
  }
  const size_t index = random_.Below(kKeys);
  Key& key = keys_[index];
  if (key.call) return;
  const std::string name = NameOf(index);
  using enum Operation::Kind;
  Operation op{.kind = random_.OneOf({kGet, kGet, kGet, kPut, kPut, kExpire}), .key = name};
  if (op.kind != kGet) op.ttl_ms = random_.OneOf({0, 5, 50, 500, 2000});
  op.persist = op.kind == kExpire && op.ttl_ms == 0;
  if (op.kind == kPut) op.value = key.value = std::to_string(++last_value_);
  Begin(key, op);
  node_.Execute({op}, {}, [this, &key](const Results& results) {
    End(key, results.ok() ? results->front() : Result{results.status()});
  });
}

void Leases::End(Key& key, const Result& result) {
  SeeClock();
  const Operation op = *std::exchange(key.call, std::nullopt);
  const bool done = result.status.ok();
  if (op.kind == Operation::Kind::kGet || (done && !result.applied)) {
    if (done)
      CheckRead(key, result.item.found() ? std::optional(result.item.value()) : std::nullopt);
    return;
  }
  Lease fresh{.value = key.value};
  if (op.ttl_ms != 0) {
    const Expiry::duration ttl(op.ttl_ms);
    fresh.deadline = {key.clock.first + ttl, key.clock.last + ttl};
    fresh.may_have_expired = fresh.deadline.first <= key.clock.last;
  }
  std::vector<Lease> written;
  if (op.kind == Operation::Kind::kPut) written.push_back(fresh);
  for (size_t i = 0; op.kind == Operation::Kind::kExpire && i < key.possible.size(); ++i) {
    if (key.possible[i].deadline.last <= key.clock.first) continue;
    written.emplace_back(fresh).value = key.possible[i].value;
  }
  if (done) {
    key.unknown = key.unknown && op.kind == Operation::Kind::kExpire;
    if (written.empty() && !key.unknown) surprise_.Update(Internal("an Expire revived its key"));
    // An Expire that changes nothing writes nothing, and so does not shut out a write that failed.
    if (op.persist) key.possible.insert(key.possible.end(), written.begin(), written.end());
    if (op.persist) return;
    key.possible.clear();
    key.may_be_missing = false;
  }
  key.possible.insert(key.possible.end(), written.begin(), written.end());
}

void Leases::CheckRead(Key& key, std::optional<std::string_view> value) {
  const auto explains = [&](const Lease& lease) {
    return value ? lease.value == *value && key.clock.first < lease.deadline.last
                 : lease.may_have_expired;
  };
  if (key.unknown || (!value && key.may_be_missing)) return;
  if (!value) ++expiries_seen_;
  if (std::ranges::any_of(key.possible, explains)) return;
  surprise_.Update(
      Internal("{} {}", NameOf(&key - keys_.data()),
               value ? "has expired or been replaced, but reads as " + std::string(*value)
                     : "is missing before its deadline"));
}

// The keys that are not checked go on being written meanwhile.
void Leases::ScanFrom(const std::string& cursor, const std::vector<size_t>& keys,
                      std::multimap<std::string, std::string> listed) {
  auto next = [this, keys,
               listed = std::move(listed)](const absl::StatusOr<ScanPage>& page) mutable {
    bool failed = !page.ok();
    for (size_t i = 0; page.ok() && i < page->entries.size(); ++i) {
      failed |= !page->entries[i].status.ok();
      listed.emplace(page->entries[i].item.key(), page->entries[i].item.value());
    }
    if (!failed && !page->cursor.empty()) return ScanFrom(page->cursor, keys, std::move(listed));
    SeeClock();
    for (const size_t i : keys) {
      keys_[i].call.reset();
      if (failed) continue;
      const auto [first, last] = listed.equal_range(NameOf(i));
      if (first == last) CheckRead(keys_[i], std::nullopt);
      for (auto each = first; each != last; ++each) CheckRead(keys_[i], each->second);
    }
  };
  node_.cache().Scan({.prefix = "t", .cursor = cursor, .limit = random_.Between(1, 4)}, {},
                     std::move(next));
}

void Leases::Disconnected() {
  for (Key& key : keys_) {
    if (key.call) End(key, {absl::UnavailableError("killed")});
  }
}

void Leases::ForgetValues() {
  for (Key& key : keys_) key.unknown = true;
}

}  // namespace weir::test
