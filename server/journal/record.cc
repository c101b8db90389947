#include "server/journal/record.h"

#include "base/coding.h"

namespace weir::journal {
namespace {

// A record's first byte.
enum Type : uint8_t {
  kPadding = 0,  // The rest of the group means nothing.
  kValue = 1,
  kDeletion = 2,
  kStored = 3,
  kDropped = 4,
  kAnswer = 5,
  kBinding = 6,
};

// Leaves room to count upwards from any sequence number that is read.
constexpr uint64_t kMaxSequence = uint64_t{1} << 62;

size_t BytesOf(const Write& write) {
  return WriteBytes(write.store.size(), write.key.size(), write.value.value_or("").size());
}
size_t BytesOf(const Mark& mark) { return 12 + mark.store.size() + mark.key.size(); }
size_t BytesOf(const Answer& /*answer*/) { return kAnswerBytes; }
size_t BytesOf(const Binding& binding) { return 34 + binding.store.size(); }

void Put(const Write& write, std::string& out) {
  PutNumber<uint8_t>(out, write.value ? kValue : kDeletion);
  PutBytes<uint8_t>(out, write.store);
  PutBytes<uint16_t>(out, write.key);
  PutNumber<uint64_t>(out, write.sequence);
  PutNumber<int64_t>(out, write.dirty_since.time_since_epoch().count());
  if (write.value) PutBytes<uint32_t>(out, *write.value);
}

void Put(const Mark& mark, std::string& out) {
  PutNumber<uint8_t>(out, mark.stored ? kStored : kDropped);
  PutBytes<uint8_t>(out, mark.store);
  PutBytes<uint16_t>(out, mark.key);
  PutNumber<uint64_t>(out, mark.sequence);
}

void Put(const Answer& answer, std::string& out) {
  PutNumber<uint8_t>(out, kAnswer);
  PutNumber<uint64_t>(out, absl::Uint128Low64(answer.request));
  PutNumber<uint64_t>(out, absl::Uint128High64(answer.request));
  PutNumber<uint8_t>(out, static_cast<uint8_t>(answer.kind));
  PutNumber<int64_t>(out, answer.number);
  PutNumber<uint64_t>(out, answer.sequence);
}

void Put(const Binding& binding, std::string& out) {
  PutNumber<uint8_t>(out, kBinding);
  PutBytes<uint8_t>(out, binding.store);
  PutNumber<uint64_t>(out, binding.location);
  PutNumber<uint64_t>(out, binding.lineage);
  PutNumber<uint64_t>(out, binding.started);
  PutNumber<uint64_t>(out, binding.discarded_through);
}

bool IsKey(std::string_view key) { return !key.empty() && key.size() <= kMaxKeyBytes; }

std::optional<Record> TakeWrite(Decoder& in, bool has_value) {
  Write write{.store = in.TakeBytes<uint8_t>(), .key = in.TakeBytes<uint16_t>()};
  write.sequence = in.TakeNumber<uint64_t>();
  write.dirty_since = WallTime(Duration(in.TakeNumber<int64_t>()));
  if (has_value) write.value = in.TakeBytes<uint32_t>();
  if (!IsKey(write.key) || write.value.value_or("").size() > kMaxValueBytes) return {};
  return write;
}

std::optional<Record> TakeMark(Decoder& in, bool stored) {
  const Mark mark{.store = in.TakeBytes<uint8_t>(),
                  .key = in.TakeBytes<uint16_t>(),
                  .sequence = in.TakeNumber<uint64_t>(),
                  .stored = stored};
  if (!IsKey(mark.key)) return {};
  return mark;
}

std::optional<Record> TakeAnswer(Decoder& in) {
  const auto low = in.TakeNumber<uint64_t>();
  const Answer answer{.request = absl::MakeUint128(in.TakeNumber<uint64_t>(), low),
                      .kind = static_cast<Answer::Kind>(in.TakeNumber<uint8_t>()),
                      .number = in.TakeNumber<int64_t>(),
                      .sequence = in.TakeNumber<uint64_t>()};
  if (answer.kind < Answer::Kind::kPutApplied || answer.kind > Answer::Kind::kIncremented)
    return {};
  return answer;
}

Binding TakeBinding(Decoder& in) {
  return {.store = in.TakeBytes<uint8_t>(),
          .location = in.TakeNumber<uint64_t>(),
          .lineage = in.TakeNumber<uint64_t>(),
          .started = in.TakeNumber<uint64_t>(),
          .discarded_through = in.TakeNumber<uint64_t>()};
}

std::optional<Record> TakeRecord(uint8_t type, Decoder& in) {
  if (type == kValue || type == kDeletion) return TakeWrite(in, type == kValue);
  if (type == kStored || type == kDropped) return TakeMark(in, type == kStored);
  if (type == kAnswer) return TakeAnswer(in);
  if (type == kBinding) return TakeBinding(in);
  return {};
}

}  // namespace

size_t EncodedBytes(const Record& record) {
  return std::visit([](const auto& which) { return BytesOf(which); }, record);
}

void Encode(const Record& record, std::string& out) {
  std::visit([&out](const auto& which) { Put(which, out); }, record);
}

bool ForEachRecord(std::string_view bytes, absl::FunctionRef<void(const Record&)> visit) {
  Decoder in(bytes);
  while (!in.rest().empty()) {
    const auto type = in.TakeNumber<uint8_t>();
    if (type == kPadding) break;
    const std::optional<Record> record = TakeRecord(type, in);
    if (!record || !in.ok() || SequenceOf(*record) > kMaxSequence) return false;
    visit(*record);
  }
  return true;
}

uint64_t SequenceOf(const Record& record) {
  if (const auto* write = std::get_if<Write>(&record)) return write->sequence;
  if (const auto* mark = std::get_if<Mark>(&record)) return mark->sequence;
  if (const auto* answer = std::get_if<Answer>(&record)) return answer->sequence;
  return 0;
}

}  // namespace weir::journal
