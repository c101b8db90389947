#include "client/messages.h"

#include <limits>

#include "base/status.h"
#include "base/text.h"
#include "client/totals.h"

namespace weir {
namespace {

double SecondsOrInfinity(Duration duration) {
  return duration == kNever ? std::numeric_limits<double>::infinity() : ToSeconds(duration);
}

Duration FromSeconds(double seconds) {
  if (!(seconds < ToSeconds(kNever) / 2)) return kNever;
  return std::chrono::round<Duration>(std::chrono::duration<double>(seconds));
}

template <typename Request>
Request& WithKey(const Operation& operation, Request* request) {
  if (!operation.store.empty()) request->set_store(std::string(operation.store));
  request->set_key(std::string(operation.key));
  return *request;
}

void FillPut(const Operation& operation, v1::PutRequest& put) {
  put.set_value(std::string(operation.value));
  put.set_if_absent(operation.condition == Operation::Condition::kIfAbsent);
  if (operation.condition == Operation::Condition::kIfValue) {
    put.set_if_value(std::string(operation.expected));
  }
  put.set_flush(operation.flush);
  put.set_request_id(std::string(operation.request_id));
}

void FillIncrement(const Operation& operation, v1::IncrementRequest& increment) {
  increment.set_delta(operation.delta);
  increment.set_request_id(std::string(operation.request_id));
}

void FillOperation(const Operation& operation, v1::Operation& message) {
  switch (operation.kind) {
    case Operation::Kind::kGet:
      WithKey(operation, message.mutable_get());
      return;
    case Operation::Kind::kPut:
      return FillPut(operation, WithKey(operation, message.mutable_put()));
    case Operation::Kind::kDelete:
      WithKey(operation, message.mutable_delete_());
      return;
    case Operation::Kind::kIncrement:
      return FillIncrement(operation, WithKey(operation, message.mutable_increment()));
  }
}

Result ResultOf(const Operation& operation, const v1::OperationResult& message) {
  if (message.has_error()) return {.status = StatusOf(message.error())};
  if (!message.has_get()) {
    return {.applied = message.put().applied(), .number = message.increment().value()};
  }
  if (!message.get().found()) return {.item = Item(operation.key, std::nullopt)};
  return {.item = Item(operation.key, message.get().value())};
}

template <typename Message>
void FillTotals(const Totals& totals, Message& message) {
  message.set_hits(totals.hits);
  message.set_misses(totals.misses);
  message.set_loads(totals.loads);
  message.set_writebacks(totals.writebacks);
  message.set_cost(totals.cost);
  message.set_uncached_cost(totals.uncached_cost);
  message.set_dirty_items(totals.dirty_items);
  message.set_items(totals.items);
}

void FillCounts(const AdmissionCounts& counts, v1::AdmissionCounts& message) {
  message.set_admitted(counts.admitted);
  message.set_bypassed(counts.bypassed);
}

void FillAdmission(const AdmissionStats& stats, v1::AdmissionStats& message) {
  message.set_alpha(stats.alpha);
  message.set_written_bytes(stats.written_bytes);
  message.set_write_budget(stats.write_budget);
}

AdmissionCounts CountsOf(const v1::AdmissionCounts& message) {
  return {.admitted = message.admitted(), .bypassed = message.bypassed()};
}

AdmissionStats AdmissionOf(const v1::AdmissionStats& message) {
  return {.alpha = message.alpha(),
          .written_bytes = message.written_bytes(),
          .write_budget = message.write_budget()};
}

void FillStore(const StoreStats& store, v1::StoreStats& message) {
  FillTotals(TotalsOf(store), message);
  message.set_name(store.name);
  message.set_mode(store.mode);
  message.set_priced(store.priced);
  for (size_t i = 0; i < store.writebacks.size(); ++i) {
    const std::string reason(kWritebackReasonNames[i]);
    (*message.mutable_writebacks_by_reason())[reason] = store.writebacks[i];
  }
  message.set_writes_absorbed(store.writes_absorbed);
  message.set_writes_refused(store.writes_refused);
  message.set_evictions(store.evictions);
  message.set_block_hits(store.block_hits);
  message.set_flash_hits(store.flash_hits);
  message.set_loaded_bytes(store.loaded_bytes);
  message.set_prefetched_items(store.prefetched_items);
  message.set_prefetched_unused_items(store.prefetched_unused_items);
  message.set_prefetching(store.prefetching);
  FillCounts(store.memory_admission, *message.mutable_memory_admission());
  FillCounts(store.flash_admission, *message.mutable_flash_admission());
  message.set_read_cost(store.read_cost);
  message.set_write_cost(store.write_cost);
  message.set_uncached_read_cost(store.uncached_read_cost);
  message.set_uncached_write_cost(store.uncached_write_cost);
  message.set_dirty_bytes(store.dirty_bytes);
  message.set_rejected_items(store.rejected_items);
  message.set_oldest_dirty_age_seconds(ToSeconds(store.oldest_dirty_age));
  message.set_max_dirty_age_seconds(SecondsOrInfinity(store.max_dirty_age));
  message.set_read_requests(store.read_requests);
  message.set_write_requests(store.write_requests);
  message.set_errors(store.errors);
  message.set_regressions(store.regressions);
  message.set_up(store.up);
  message.set_claim_lost(store.claim_lost);
  message.set_trouble(Printable(store.trouble));
}

decltype(StoreStats::writebacks) WritebacksOf(const v1::StoreStats& message) {
  decltype(StoreStats::writebacks) writebacks{};
  for (size_t i = 0; i < writebacks.size(); ++i) {
    const auto found = message.writebacks_by_reason().find(std::string(kWritebackReasonNames[i]));
    if (found != message.writebacks_by_reason().end()) writebacks[i] = found->second;
  }
  return writebacks;
}

StoreStats StoreOf(const v1::StoreStats& message) {
  return {.name = message.name(),
          .mode = message.mode(),
          .priced = message.priced(),
          .hits = message.hits(),
          .block_hits = message.block_hits(),
          .flash_hits = message.flash_hits(),
          .misses = message.misses(),
          .loads = message.loads(),
          .loaded_bytes = message.loaded_bytes(),
          .writebacks = WritebacksOf(message),
          .writes_absorbed = message.writes_absorbed(),
          .writes_refused = message.writes_refused(),
          .evictions = message.evictions(),
          .prefetched_items = message.prefetched_items(),
          .prefetched_unused_items = message.prefetched_unused_items(),
          .prefetching = message.prefetching(),
          .memory_admission = CountsOf(message.memory_admission()),
          .flash_admission = CountsOf(message.flash_admission()),
          .read_cost = message.read_cost(),
          .write_cost = message.write_cost(),
          .uncached_read_cost = message.uncached_read_cost(),
          .uncached_write_cost = message.uncached_write_cost(),
          .items = message.items(),
          .dirty_items = message.dirty_items(),
          .dirty_bytes = message.dirty_bytes(),
          .rejected_items = message.rejected_items(),
          .oldest_dirty_age = FromSeconds(message.oldest_dirty_age_seconds()),
          .max_dirty_age = FromSeconds(message.max_dirty_age_seconds()),
          .read_requests = message.read_requests(),
          .write_requests = message.write_requests(),
          .errors = message.errors(),
          .regressions = message.regressions(),
          .up = message.up(),
          .claim_lost = message.claim_lost(),
          .trouble = message.trouble()};
}

void FillMember(const MemberStats& member, v1::MemberStats& message) {
  message.set_address(Printable(member.address));
  message.set_reads(member.reads);
  message.set_items(member.items);
  message.set_dirty_items(member.dirty_items);
  message.set_memory_bytes(member.memory_bytes);
  message.set_uptime_seconds(ToSeconds(member.uptime));
}

MemberStats MemberOf(const v1::MemberStats& message) {
  return {.address = message.address(),
          .reads = message.reads(),
          .items = message.items(),
          .dirty_items = message.dirty_items(),
          .memory_bytes = message.memory_bytes(),
          .uptime = FromSeconds(message.uptime_seconds())};
}

}  // namespace

void Fill(std::span<const Operation> operations, v1::BatchRequest& request) {
  for (const Operation& operation : operations) FillOperation(operation, *request.add_operations());
}

Results ResultsOf(std::span<const Operation> operations, const v1::BatchResponse& response) {
  if (static_cast<size_t>(response.results_size()) != operations.size()) {
    return Internal("the daemon gave {} results for {} operations", response.results_size(),
                    operations.size());
  }
  std::vector<Result> results;
  results.reserve(operations.size());
  for (const v1::OperationResult& result : response.results()) {
    results.push_back(ResultOf(operations[results.size()], result));
  }
  return results;
}

absl::Status StatusOf(const v1::Error& error) {
  const auto code = static_cast<absl::StatusCode>(error.code());
  return {code == absl::StatusCode::kOk ? absl::StatusCode::kUnknown : code, error.message()};
}

v1::StatsResponse ToMessage(const Stats& stats) {
  v1::StatsResponse message;
  FillTotals(TotalsOf(stats.stores), message);
  for (const StoreStats& store : stats.stores) FillStore(store, *message.add_stores());
  for (const MemberStats& member : stats.members) FillMember(member, *message.add_members());
  message.set_uptime_seconds(ToSeconds(stats.uptime));
  message.set_memory_bytes(stats.memory_bytes);
  message.set_memory_limit(stats.memory_limit);
  message.set_block_bytes(stats.block_bytes);
  message.set_block_share(stats.block_share);
  message.set_flash_bytes(stats.flash_bytes);
  message.set_flash_limit(stats.flash_limit);
  message.set_flash_items(stats.flash_items);
  message.set_flash_errors(stats.flash_errors);
  message.set_flash_trouble(Printable(stats.flash_trouble));
  FillAdmission(stats.memory_admission, *message.mutable_memory_admission());
  FillAdmission(stats.flash_admission, *message.mutable_flash_admission());
  message.set_journal_bytes(stats.journal_bytes);
  message.set_journal_limit(stats.journal_limit);
  message.set_journal_syncs(stats.journal_syncs);
  message.set_journal_errors(stats.journal_errors);
  message.set_journal_compacted_bytes(stats.journal_compacted_bytes);
  message.set_journal_trouble(Printable(stats.journal_trouble));
  return message;
}

Stats FromMessage(const v1::StatsResponse& message) {
  Stats stats = {.uptime = FromSeconds(message.uptime_seconds()),
                 .memory_bytes = message.memory_bytes(),
                 .memory_limit = message.memory_limit(),
                 .block_bytes = message.block_bytes(),
                 .block_share = message.block_share(),
                 .memory_admission = AdmissionOf(message.memory_admission()),
                 .flash_bytes = message.flash_bytes(),
                 .flash_limit = message.flash_limit(),
                 .flash_items = message.flash_items(),
                 .flash_errors = message.flash_errors(),
                 .flash_trouble = message.flash_trouble(),
                 .flash_admission = AdmissionOf(message.flash_admission()),
                 .journal_bytes = message.journal_bytes(),
                 .journal_limit = message.journal_limit(),
                 .journal_syncs = message.journal_syncs(),
                 .journal_errors = message.journal_errors(),
                 .journal_compacted_bytes = message.journal_compacted_bytes(),
                 .journal_trouble = message.journal_trouble()};
  for (const v1::StoreStats& store : message.stores()) stats.stores.push_back(StoreOf(store));
  for (const v1::MemberStats& member : message.members()) stats.members.push_back(MemberOf(member));
  return stats;
}

v1::ListRejectedResponse ToMessage(const RejectionList& list) {
  v1::ListRejectedResponse message;
  for (const Rejection& rejection : list.records) {
    v1::RejectedRecord& record = *message.add_records();
    record.set_store(rejection.store);
    record.set_key(rejection.key);
    record.set_deletion(rejection.deletion);
    record.set_value_size(rejection.value_size);
    record.set_reason(Printable(rejection.reason));
  }
  message.set_total(list.total);
  return message;
}

RejectionList FromMessage(const v1::ListRejectedResponse& message) {
  RejectionList list = {.total = message.total()};
  for (const v1::RejectedRecord& record : message.records()) {
    list.records.push_back(
        {record.store(), record.key(), record.deletion(), record.value_size(), record.reason()});
  }
  return list;
}

v1::RecordRequest ToMessage(const RecordOptions& options) {
  v1::RecordRequest message;
  message.set_store(options.store);
  message.set_sample(options.sample);
  message.set_duration_seconds(SecondsOrInfinity(options.duration));
  return message;
}

absl::StatusOr<RecordOptions> FromMessage(const v1::RecordRequest& message) {
  const double sample = message.sample();
  const double seconds = message.duration_seconds();
  if (!(sample >= 0 && sample <= 1)) {
    return InvalidArgument("sample is {}; it must be from 0 to 1", sample);
  }
  if (!(seconds >= 0)) {
    return InvalidArgument("duration_seconds is {}; it must be 0 or more", seconds);
  }
  return RecordOptions{.store = message.store(),
                       .sample = sample == 0 ? 1 : sample,
                       .duration = seconds == 0 ? kNever : FromSeconds(seconds)};
}

v1::RecordResponse ToMessage(const RecordedPart& part) {
  v1::RecordResponse message;
  for (const RecordedAccess& access : part.accesses) {
    v1::RecordedAccess& added = *message.add_accesses();
    added.set_time_microseconds(access.time / std::chrono::microseconds(1));
    added.set_write(access.write);
    added.set_key_hash(access.key_hash);
    added.set_size(access.size);
  }
  message.set_dropped(part.dropped);
  return message;
}

RecordedPart FromMessage(const v1::RecordResponse& message) {
  RecordedPart part = {.dropped = message.dropped()};
  for (const v1::RecordedAccess& access : message.accesses()) {
    part.accesses.push_back({std::chrono::microseconds(access.time_microseconds()), access.write(),
                             access.key_hash(), access.size()});
  }
  return part;
}

}  // namespace weir
