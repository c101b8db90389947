#include "server/journal/record_format_1.h"

namespace weir::journal {

std::optional<Record> TakeFormat1Record(uint8_t type, Decoder& in) {
  enum : uint8_t { kValue = 1, kDeletion, kStored, kDropped, kAnswer, kBinding };
  if (type == kAnswer) return TakeAnswer(in, /*format_1=*/true);
  const std::string_view store = in.TakeBytes<uint8_t>();
  if (type == kBinding) {
    return Binding{.store = store,
                   .location = in.TakeNumber<uint64_t>(),
                   .lineage = in.TakeNumber<uint64_t>(),
                   .started = in.TakeNumber<uint64_t>(),
                   .discarded_through = in.TakeNumber<uint64_t>()};
  }
  const std::string_view key = in.TakeBytes<uint16_t>();
  const auto sequence = in.TakeNumber<uint64_t>();
  if (type == kStored || type == kDropped) return Mark{store, key, sequence, type == kStored};
  if (type != kValue && type != kDeletion) return {};
  Write write{.store = store,
              .key = key,
              .sequence = sequence,
              .dirty_since = WallTime(Duration(in.TakeNumber<int64_t>()))};
  if (type == kValue) write.value = in.TakeBytes<uint32_t>();
  return write;
}

Answer TakeAnswer(Decoder& in, bool format_1) {
  const auto low = in.TakeNumber<uint64_t>();
  return {.request = absl::MakeUint128(in.TakeNumber<uint64_t>(), low),
          .kind = static_cast<Answer::Kind>(in.TakeNumber<uint8_t>()),
          .format_1 = format_1,
          .number = in.TakeNumber<int64_t>(),
          .sequence = in.TakeNumber<uint64_t>()};
}

}  // namespace weir::journal
