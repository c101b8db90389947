#include "server/cache/loader.h"

#include "base/status.h"
#include "base/text.h"

namespace weir {
namespace {

constexpr size_t kMaxBytesPerLoad = size_t{4} << 20;

absl::Status CheckAnswer(const std::vector<LoadRequest>& batch, const Store::Loaded& loaded) {
  WEIR_RETURN_IF_ERROR(loaded.status());
  bool matches = !loaded->empty() && loaded->size() <= batch.size();
  for (size_t i = 0; matches && i < loaded->size(); ++i) {
    matches = (*loaded)[i] && (*loaded)[i].key() == batch[i].key;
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

// Behind a store that hangs, each batch would wait out the timeouts of all before it.
Loader::Batch Loader::Collect() {
  const absl::Status trouble = state_.health.Trouble(StoreHealth::Call::kRead);
  const Time now = context_.Now();
  Batch batch;
  while (batch.size() < store_.GetTraits().keys_per_load) {
    std::optional<LoadRequest> request = state_.loads.Pop();
    if (!request) break;
    if (!trouble.ok() && now >= After(request->requested, state_.options.timeout / 2)) {
      Answer(*request, trouble, std::nullopt);
    } else {
      batch.push_back(*std::move(request));
    }
  }
  return batch;
}

void Loader::Send(Batch batch) {
  std::vector<std::string> keys;
  keys.reserve(batch.size());
  for (const LoadRequest& request : batch) keys.push_back(request.key);
  const Time started = context_.Now();
  // Without a claim, a direct write that failed cannot be shut out, only waited for.
  std::optional<Time> as_of = started;
  if (state_.write_through() && claim_.in_doubt()) as_of.reset();
  auto deliver = [this, batch = std::move(batch), started,
                  as_of](const Store::Loaded& loaded) mutable {
    state_.health.Observe(StoreHealth::Call::kRead, context_.Now() - started);
    Deliver(std::move(batch), loaded, as_of);
  };
  store_.Load(std::move(keys), kMaxBytesPerLoad, After(started, state_.options.timeout),
              On<Store::Loaded>(context_.runtime.control, std::move(deliver)));
}

void Loader::Deliver(Batch batch, const Store::Loaded& loaded, std::optional<Time> as_of) {
  const absl::Status status = CheckAnswer(batch, loaded);
  state_.health.Report(StoreHealth::Call::kRead, status);
  const size_t answered = status.ok() ? loaded->size() : batch.size();
  const absl::Status trouble = state_.health.Trouble(StoreHealth::Call::kRead);
  for (size_t i = 0; i < answered; ++i) {
    Answer(batch[i], trouble.ok() ? absl::StatusOr<Item>((*loaded)[i]) : trouble, as_of);
  }
  batch.erase(batch.begin(), batch.begin() + static_cast<ptrdiff_t>(answered));
  if (!batch.empty()) return Send(std::move(batch));
  --in_flight_;
  state_.wake_loader.Raise();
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
