#include "tests/simulation/clients.h"

#include <algorithm>

#include "base/status.h"

namespace weir::test {
namespace {

using Kind = Operation::Kind;
using std::chrono::milliseconds;

// The API promises only that such a write may have been applied. The simulation holds the cache to
// more, which also keeps the histories quick to check.
bool WasNotApplied(const absl::Status& error) {
  const auto says = [&error](std::string_view words) {
    return MessageOf(error).find(words) != std::string_view::npos;
  };
  return says("limits.write_wait") || says("takes no more writes") || says("could begin") ||
         says("refuses the write") || says("failing reads") || says("is not open yet");
}

}  // namespace

Clients::Clients(EventLoop& loop, Node& node, Ledger& ledger, uint64_t seed, Habits habits)
    : loop_(loop), node_(node), ledger_(ledger), random_(seed), habits_(habits) {}

void Clients::Act() {
  if (in_flight_ >= habits_.in_flight || loop_.Now() < next_act_) return;
  next_act_ = loop_.Now() + random_.Delay(milliseconds(random_.Percent(2) ? 300 : 1));
  ++calls_;
  const uint64_t choice = random_.Below(100);
  if (choice < 10 && Retry()) return;
  if (choice < 75) return BeginRequest();
  if (choice < 92) return BeginBatch();
  choice < 95 ? BeginFlush() : BeginChore();
}

// Skewed, so that some keys are hot.
Ledger::Key& Clients::PickKey() {
  return ledger_.keys()[random_.Below(random_.Between(1, ledger_.keys().size()))];
}

Clients::Request Clients::NewRequest(Ledger::Key& key, bool may_have_id) {
  Event event{.kind = random_.OneOf({Kind::kGet, Kind::kGet, Kind::kGet, Kind::kPut, Kind::kPut,
                                     Kind::kPut, Kind::kPut, Kind::kDelete, Kind::kIncrement})};
  Request request{.key = &key};
  bool takes_id = event.kind == Kind::kIncrement;
  event.delta = static_cast<int64_t>(random_.Between(1, 99));
  if (event.kind == Kind::kPut) {
    last_value_ += kValueSpacing;
    event.value = {.found = true,
                   .number = last_value_,
                   .size = random_.Between(10, random_.Percent(20) ? habits_.max_value : 50)};
    if (random_.Percent(25)) {
      event.expected = key.last_seen;
      event.condition =
          key.last_seen.found ? Operation::Condition::kIfValue : Operation::Condition::kIfAbsent;
    }
    takes_id = event.condition != Operation::Condition::kNone || habits_.ids_on_plain_puts;
    request.flush = random_.Percent(5);
  }
  const bool replaces = event.kind == Kind::kPut || event.kind == Kind::kDelete;
  if (replaces && key.reading.version != 0 && random_.Percent(20)) {
    request.condition = key.reading;
    event.expected = key.reading.value;
    event.condition = Operation::Condition::kIfVersion;
    takes_id = event.kind == Kind::kPut;
  }
  request.event = &ledger_.Open(key, event);
  if (may_have_id && takes_id && ids_ < habits_.ids && random_.Percent(50)) {
    ++ids_;
    request.id = std::to_string(request.event->called);
  }
  return request;
}

void Clients::BeginRequest() {
  Request request = NewRequest(PickKey(), /*may_have_id=*/unanswered_.size() < 4);
  CallOptions options;
  if (random_.Percent(5)) options.deadline = loop_.Now() + random_.Delay(milliseconds(20));
  if (!request.id.empty()) {
    request.in_flight = true;
    unanswered_.push_back(request);
    // A client that is too impatient to wait for its first try.
    if (random_.Percent(15)) Send({request}, {});
  }
  Send({request}, options);
}

// A batch keeps its order by itself; one in a stream also follows the stream's earlier batches.
void Clients::BeginBatch() {
  std::map<const Ledger::Key*, const Event*> last_in_batch;
  const bool streamed = random_.Percent(50);
  if (stream_ == 0) stream_ = NewStream();
  auto& last = streamed ? last_in_stream_ : last_in_batch;
  std::vector<Request> requests;
  Ledger::Key* key = &PickKey();
  for (uint64_t count = random_.Between(2, kMaxBatch); count > 0; --count) {
    if (random_.Percent(50)) key = &PickKey();
    const Request& request = requests.emplace_back(NewRequest(*key, /*may_have_id=*/false));
    if (request.event->kind == Kind::kPut) requests.back().flush = false;
    request.event->after = std::exchange(last[key], request.event);
  }
  const bool writes = std::any_of(requests.begin(), requests.end(),
                                  [](const Request& r) { return r.event->kind != Kind::kGet; });
  if (!streamed && !writes) {  // Gets alone are concurrent.
    for (Request& request : requests) request.event->after = nullptr;
  }
  const bool atomic =
      habits_.atomic && random_.Percent(50) &&
      std::ranges::none_of(requests, [this](const Request& r) { return WritesThrough(*r.key); });
  Send(std::move(requests), {.stream = streamed ? stream_ : 0, .atomic = atomic});
}

bool Clients::Retry() {
  for (const Request& request : std::list(unanswered_)) {
    if (request.in_flight) continue;
    for (Request& listed : unanswered_) listed.in_flight |= listed.event == request.event;
    Send({request}, {});
  }
  return !unanswered_.empty();
}

void Clients::Send(std::vector<Request> requests, CallOptions options) {
  std::vector<Operation> operations;
  std::deque<std::string> texts;
  for (const Request& request : requests) {
    const Event& event = *request.event;
    Operation& op = operations.emplace_back(Operation{.kind = event.kind,
                                                      .store = request.key->store,
                                                      .key = request.key->name,
                                                      .condition = event.condition,
                                                      .flush = request.flush,
                                                      .delta = event.delta,
                                                      .request_id = request.id});
    if (event.kind == Kind::kPut) op.value = texts.emplace_back(event.value.Text());
    if (event.expected.found) op.expected = texts.emplace_back(event.expected.Text());
    if (event.condition == Operation::Condition::kIfVersion)
      op.expected = BytesOfVersion(request.condition.version);
  }
  ++in_flight_;
  auto record = [this, requests, sent = ledger_.Moment()](const Results& results) {
    --in_flight_;
    // A condition that has cancelled its batch may have seen that batch's own writes.
    const bool cancelled =
        results.ok() && std::ranges::any_of(*results, absl::IsAborted, &Result::status);
    for (size_t i = 0; i < requests.size(); ++i) {
      const Result result = results.ok() ? (*results)[i] : Result{.status = results.status()};
      if (!cancelled || !result.status.ok()) Record(requests[i], result, sent);
      if (cancelled) requests[i].event->fate = Event::Fate::kNotDone;
    }
  };
  node_.Execute(std::move(operations), options, std::move(record));
}

void Clients::Record(const Request& request, const Result& result, uint64_t sent) {
  Event& event = *request.event;
  if (!result.status.ok()) {
    last_error_ = result.status;
    next_act_ = std::max(next_act_, loop_.Now() + random_.Delay(milliseconds(40)));
    const bool refused = MessageOf(result.status).find("refuses") != std::string_view::npos;
    const bool rejected = MessageOf(result.status).find("rejected") != std::string_view::npos;
    const bool too_large = MessageOf(result.status).find("sixteenth") != std::string_view::npos;
    if (!absl::IsUnavailable(result.status) && !absl::IsDeadlineExceeded(result.status) &&
        !absl::IsAborted(result.status) && !refused && !rejected && !too_large) {
      surprise_.Update(result.status);
    }
    if (request.id.empty() && WasNotApplied(result.status)) event.fate = Event::Fate::kNotDone;
    for (Request& listed : unanswered_) listed.in_flight &= listed.event != &event;
    return;
  }
  if (event.fate == Event::Fate::kDone) {
    if (result.applied != event.applied || result.number != event.sum) {
      surprise_.Update(Internal("request {} got two different answers", request.id));
    }
    return;
  }
  unanswered_.remove_if([&event](const Request& listed) { return listed.event == &event; });
  event.fate = Event::Fate::kDone;
  event.returned = ledger_.Moment();
  event.applied = result.applied;
  event.sum = result.number;
  if (event.kind == Kind::kGet) event.value = Value::Of(result.item);
  if (event.kind == Kind::kGet || event.applied) request.key->last_seen = event.value;
  if (event.kind == Kind::kGet && random_.Percent(60)) {
    request.key->reading = {event.value, result.version, event.returned};
  }
  if (event.applied && event.condition == Operation::Condition::kIfVersion)
    CheckUnchangedSince(request);
  if (!WritesThrough(*request.key)) {
    if (request.flush) ledger_.SeeStore(*request.key, sent, &event);
    return;
  }
  const auto& stored = request.key->database->writes[request.key->name];
  // One that replaces a rejected record may be rejected too, and replaced by one that is stored.
  const bool storable = !request.key->database->refuses(Item("k", event.value.Text()));
  if (event.kind == Kind::kPut && event.applied && request.id.empty() && storable &&
      std::find(stored.begin(), stored.end(), event.value.Text()) == stored.end()) {
    surprise_.Update(Internal("{} was acknowledged before it was stored", event.value.number));
  }
}

// The history's own check compares values, and so would miss a key that has got its value back.
void Clients::CheckUnchangedSince(const Request& request) {
  ++writes_by_version_;
  for (const Event& other : request.key->history.events) {
    const bool wrote = other.applied || other.kind == Kind::kIncrement;
    if (other.fate == Event::Fate::kDone && wrote && other.called > request.condition.returned &&
        other.returned < request.event->called) {
      surprise_.Update(Internal("a version of {} held after a write", request.key->name));
    }
  }
}

// Such a store has a value a moment before the cache shows it, so it is no witness of the history.
bool Clients::WritesThrough(const Ledger::Key& key) const {
  return std::any_of(node_.stores().begin(), node_.stores().end(), [&key](const auto& store) {
    return store.options.name == key.store && store.options.mode == StoreMode::kWriteThrough;
  });
}

void Clients::BeginFlush() {
  Ledger::Key& key = PickKey();
  KeySelection selection{.store = key.store, .all = random_.Percent(30)};
  if (!selection.all) selection.keys = {key.name};
  ++in_flight_;
  auto flushed = [this, selection, called = ledger_.Moment()](const absl::Status& status) {
    --in_flight_;
    for (Ledger::Key& each : ledger_.keys()) {
      const bool selected = selection.all || selection.keys[0] == each.name;
      if (status.ok() && each.store == selection.store && selected && !WritesThrough(each))
        ledger_.SeeStore(each, called);
    }
  };
  node_.cache().Flush(selection, {}, std::move(flushed));
}

// What must change no value.
void Clients::BeginChore() {
  const Ledger::Key& key = PickKey();
  KeySelection selection{.store = key.store, .all = random_.Percent(20)};
  if (!selection.all) selection.keys = {key.name};
  if (random_.Percent(80)) {
    return node_.cache().Invalidate(selection, {}, [](const absl::StatusOr<uint64_t>&) {});
  }
  node_.cache().RetryRejected(selection, {}, [](const absl::StatusOr<uint64_t>&) {});
}

absl::Status Clients::PutThrough(Node& other, Ledger::Key& key) {
  last_value_ += kValueSpacing;
  const Value value{.found = true, .number = last_value_, .size = 10};
  Event& event = ledger_.Open(key, {.kind = Kind::kPut, .value = value, .applied = true});
  WEIR_RETURN_IF_ERROR(other.Run(In(key.store, PutOp(key.name, value.Text()))).status);
  event.fate = Event::Fate::kDone;
  event.returned = ledger_.Moment();
  return absl::OkStatus();
}

void Clients::Disconnected() {
  in_flight_ = 0;
  stream_ = 0;
  last_in_stream_.clear();
  for (Request& request : unanswered_) request.in_flight = false;
}

std::vector<const Event*> Clients::Unanswered() const {
  std::vector<const Event*> events;
  events.reserve(unanswered_.size());
  for (const Request& request : unanswered_) events.push_back(request.event);
  return events;
}

}  // namespace weir::test
