#include "server/cache/backend/loader.h"

#include "base/status.h"
#include "base/text.h"

namespace weir {
namespace {

constexpr size_t kMaxBytesPerLoad = size_t{4} << 20;

absl::Status CheckAnswer(const std::vector<LoadRequest>& batch, const Store::Loaded& loaded) {
  WEIR_RETURN_IF_ERROR(loaded.status());
  bool matches = !loaded->empty() && loaded->size() <= batch.size();
  for (size_t i = 0; matches && i < loaded->size(); ++i) {
    const absl::StatusOr<Item>& item = (*loaded)[i];
    matches = !item.ok() || (*item && item->key() == batch[i].key);
  }
  return matches ? absl::OkStatus() : absl::InternalError("it answered for other keys than asked");
}

}  // namespace

Loader::Loader(Context& context, const ShardSet& shards, StoreState& state, Store& store,
               ClaimKeeper& claim)
    : context_(context), shards_(shards), state_(state), store_(store), claim_(claim) {
  state.wake_loader.Connect([this] { Pump(); });
}

void Loader::Pump() {
  while (in_flight_ < store_.GetTraits().concurrent_loads && context_.phase != Phase::kClosed) {
    Batch batch = Collect();
    if (batch.empty()) return;
    ++in_flight_;
    if (!state_.write_through() || !claim_.holds_claim()) {
      Send(std::move(batch));
      continue;
    }
    // A direct write that failed may yet land, and would make what is loaded before that stale.
    claim_.Ensure([this, batch = std::move(batch)](const absl::Status& fenced) mutable {
      fenced.ok() ? Send(std::move(batch)) : Deliver(std::move(batch), fenced, std::nullopt);
    });
  }
}

Loader::Batch Loader::Collect() {
  blocks_first_ = !blocks_first_;
  for (const bool block : {blocks_first_, !blocks_first_}) {
    Batch batch = block ? Collect(state_.block_loads, 1)
                        : Collect(state_.loads, store_.GetTraits().keys_per_load);
    if (!batch.empty()) return batch;
  }
  return {};
}

// Behind a store that hangs, each batch would wait out the timeouts of all before it.
Loader::Batch Loader::Collect(Inbox<LoadRequest>& inbox, size_t most) {
  const absl::Status trouble = state_.health.Trouble(StoreHealth::Call::kRead);
  const Time now = context_.Now();
  Batch batch;
  while (batch.size() < most) {
    std::optional<LoadRequest> request = inbox.Pop();
    if (!request) break;
    if (!trouble.ok() && now >= After(request->requested, state_.options.timeout / 2)) {
      Fail(*request, trouble);
    } else {
      batch.push_back(*std::move(request));
    }
  }
  return batch;
}

void Loader::Send(Batch batch) {
  const Time started = context_.Now();
  const Time deadline = After(started, state_.options.timeout);
  // Without a claim, a direct write that failed cannot be shut out, only waited for.
  std::optional<Time> as_of = started;
  if (state_.write_through() && claim_.in_doubt()) as_of.reset();
  const auto observe = [this, started] {
    state_.health.Observe(StoreHealth::Call::kRead, context_.Now() - started);
  };
  if (const BlockLoad* load = batch.front().block.get()) {
    const BlockRule& rule = *state_.options.blocks;
    auto deliver = [=, this, request = std::move(batch.front())](Store::LoadedBlock loaded) {
      observe();
      // What was stored since it was asked for is put over what it found.
      DeliverBlock(request, std::move(loaded), as_of ? std::optional(request.requested) : as_of);
    };
    return store_.LoadBlock(rule.BlockOf(load->key.id), rule.size, rule.max_bytes, deadline,
                            On<Store::LoadedBlock>(context_.runtime.control, std::move(deliver)));
  }
  std::vector<std::string> keys;
  keys.reserve(batch.size());
  for (const LoadRequest& request : batch) keys.push_back(request.key);
  auto deliver = [=, this, batch = std::move(batch)](const Store::Loaded& loaded) mutable {
    observe();
    Deliver(std::move(batch), loaded, as_of);
  };
  store_.Load(std::move(keys), kMaxBytesPerLoad, deadline,
              On<Store::Loaded>(context_.runtime.control, std::move(deliver)));
}

// Reports how a call went, and gives the error for those who waited for it.
absl::Status Loader::Report(const absl::Status& status) {
  state_.health.Report(StoreHealth::Call::kRead, status);
  return state_.health.Trouble(StoreHealth::Call::kRead);
}

void Loader::Deliver(Batch batch, const Store::Loaded& loaded, std::optional<Time> as_of) {
  const absl::Status trouble = Report(CheckAnswer(batch, loaded));
  if (!trouble.ok()) {
    for (const LoadRequest& request : batch) Fail(request, trouble);
    return EndCall();
  }
  for (size_t i = 0; i < loaded->size(); ++i) {
    const absl::StatusOr<Item>& item = (*loaded)[i];
    item.ok() ? Answer(batch[i], item, as_of) : Fail(batch[i], ExplainKey(batch[i], item.status()));
  }
  batch.erase(batch.begin(), batch.begin() + static_cast<ptrdiff_t>(loaded->size()));
  batch.empty() ? EndCall() : Send(std::move(batch));
}

absl::Status Loader::ExplainKey(const LoadRequest& request, const absl::Status& error) {
  state_.health.CountError();
  const std::string message = fmt::format("store \"{}\" cannot read {}: {}", state_.options.name,
                                          Quote(request.key), BriefMessageOf(error));
  return absl::IsUnavailable(error) ? absl::UnavailableError(message)
                                    : absl::FailedPreconditionError(message);
}

// A block may be unreadable for one key's sake. Those who wait for it then load their keys alone.
void Loader::DeliverBlock(const LoadRequest& request, Store::LoadedBlock loaded,
                          std::optional<Time> as_of) {
  if (absl::IsUnavailable(loaded.status())) return Deliver({request}, loaded.status(), as_of);
  if (!loaded.ok()) {
    state_.health.CountError();
    loaded = Store::BlockItems();
  }
  if (const absl::Status trouble = Report(absl::OkStatus()); !trouble.ok()) {
    Fail(request, trouble);
    return EndCall();
  }
  const BlockLoad& load = *request.block;
  uint64_t fetched = 0;
  for (const Item& item : loaded->items) fetched += item.value().size();
  BlockCopy copy(*std::move(loaded), *state_.options.blocks, load.key.id,
                 context_.options.limits.max_value);
  const int64_t memory = BlockLayer::MemoryOf(copy, load.prefix);
  context_.prefetch.Measured(state_.id, fetched, memory);
  if (as_of && memory <= context_.prefetch.limit()) shards_.MakeRoom(memory);
  {
    const Shard::Locked shard = shards_.Lock(context_.placement.KeyOf(state_.id, request.key));
    shard.counters(state_.id).loaded.Add(fetched);
    shard.sequencer().LoadedBlock(load, std::move(copy), as_of);
  }
  EndCall();
}

void Loader::EndCall() {
  --in_flight_;
  state_.wake_loader.Raise();
}

void Loader::Fail(const LoadRequest& request, const absl::Status& error) {
  if (!request.block) return Answer(request, error, std::nullopt);
  const Key key = context_.placement.KeyOf(state_.id, request.key);
  shards_.Lock(key).sequencer().LoadedBlock(*request.block, error, std::nullopt);
}

void Loader::Answer(const LoadRequest& request, const absl::StatusOr<Item>& item,
                    std::optional<Time> as_of) {
  const Key key = context_.placement.KeyOf(state_.id, request.key);
  const size_t max_value = context_.options.limits.max_value;
  if (item.ok() && item->value().size() > max_value) {
    return Answer(request,
                  FailedPrecondition("the store's value of {} has {} bytes; limits.max_value is {}",
                                     Quote(request.key), item->value().size(), max_value),
                  as_of);
  }
  shards_.Lock(key).sequencer().Loaded(key, request.token, item, as_of);
}

}  // namespace weir
