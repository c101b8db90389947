#include "tests/support/node.h"

namespace weir::test {
namespace {

using std::chrono::microseconds;

KeySelection Select(std::vector<std::string> keys) {
  const bool all = keys.empty();
  return {.keys = std::move(keys), .all = all};
}

}  // namespace

Node::Node(EventLoop& loop, uint64_t seed)
    : loop_(loop),
      random_(seed),
      control_(loop, random_.Next(), microseconds(random_.OneOf({10, 100, 1000}))),
      disk_(loop, random_.Next(), microseconds(random_.OneOf({100, 1000, 3000}))),
      chores_(loop, ~seed, microseconds(seed % 4 == 0 ? 3000 : 100)),
      flash_(loop, seed, microseconds(seed % 3 == 0 ? 5000 : 100), /*serial=*/false),
      network_(loop, random_.Next(), Duration::zero()),
      files_(random_.Next()) {}

Node::Attachment& Node::Attach(std::string name, FakeDatabase& database, Store::Traits traits) {
  stores_.push_back({.options = {.name = std::move(name)},
                     .connection = FakeStore(database, network_, loop_, random_.Next(), traits)});
  return stores_.back();
}

Future<absl::Status> Node::BeginStart() {
  Kill();
  std::vector<NamedStore> stores;
  for (Attachment& store : stores_) stores.push_back({store.options, &store.connection});
  cache_ = std::make_unique<Cache>(
      options_, stores,
      Runtime{control_, disk_, chores_, flash_, loop_, files_, log_, random_.Next()}, &allocator_);
  Future<absl::Status> started;
  cache_->Start(started.callback());
  return started;
}

Future<absl::Status> Node::BeginShutdown(Duration timeout) {
  Future<absl::Status> stopped;
  cache_->Shutdown(timeout, stopped.callback());
  return stopped;
}

void Node::Kill() {
  control_.Clear();
  disk_.Clear();
  chores_.Clear();
  flash_.Clear();
  for (Attachment& store : stores_) store.connection.Disconnect();
  cache_.reset();
  if (files_.dead()) files_.faults().die_after.reset();
}

void Node::Reconfigure() {
  std::vector<StoreOptions> stores;
  for (const Attachment& store : stores_) stores.push_back(store.options);
  const auto done = std::make_shared<bool>(false);
  cache_->Reconfigure(options_, std::move(stores), [done] { *done = true; });
  loop_.RunUntil([&] { return *done; });
}

void Node::LosePower() {
  Kill();
  files_.LosePower();
}

void Node::Execute(std::vector<Operation> operations, CallOptions options, Callback<Results> done) {
  auto bytes = std::make_unique<std::deque<std::string>>();
  for (Operation& op : operations) {
    for (std::string_view* text : {&op.store, &op.key, &op.value, &op.expected, &op.request_id}) {
      if (!text->empty()) *text = bytes->emplace_back(*text);
    }
  }
  cache_->Execute(std::move(operations), options,
                  [bytes = std::move(bytes), done = std::move(done)](Results results) mutable {
                    bytes.reset();  // So that a sanitizer sees any later use.
                    done(std::move(results));
                  });
}

Future<Results> Node::Begin(std::vector<Operation> operations, CallOptions options) {
  Future<Results> results;
  Execute(std::move(operations), options, results.callback());
  return results;
}

Result Node::Run(const Operation& op) {
  const Results results = Wait(Begin({op}));
  return results.ok() ? results->front() : Result{.status = results.status()};
}

std::string Show(const Result& result) {
  if (!result.status.ok()) return result.status.ToString();
  return result.item.found() ? std::string(result.item.value()) : "<none>";
}

std::string Node::Get(std::string_view key, std::string_view store) {
  return Show(Run(In(store, GetOp(key))));
}

Future<absl::Status> Node::BeginFlush(std::vector<std::string> keys) {
  Future<absl::Status> flushed;
  cache_->Flush(Select(std::move(keys)), {}, flushed.callback());
  return flushed;
}

absl::Status Node::Invalidate(std::vector<std::string> keys) {
  const Future<absl::StatusOr<uint64_t>> kept;
  cache_->Invalidate(Select(std::move(keys)), {}, kept.callback());
  return Wait(kept).status();
}

absl::StatusOr<RejectionList> Node::ListRejected() {
  const Future<absl::StatusOr<RejectionList>> list;
  cache_->ListRejected(Select({}), {}, list.callback());
  return Wait(list);
}

absl::StatusOr<uint64_t> Node::RetryRejected() {
  const Future<absl::StatusOr<uint64_t>> count;
  cache_->RetryRejected(Select({}), {}, count.callback());
  return Wait(count);
}

absl::StatusOr<uint64_t> Node::DropRejected(KeySelection selection) {
  const Future<absl::StatusOr<uint64_t>> count;
  cache_->DropRejected(std::move(selection), {}, count.callback());
  return Wait(count);
}

Stats Node::stats() {
  const Future<absl::StatusOr<Stats>> stats;
  cache_->GetStats({}, {}, stats.callback());
  return stats.get().value();
}

}  // namespace weir::test
