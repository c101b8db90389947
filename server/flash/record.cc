#include "server/flash/record.h"

#include <cstring>

#include "base/checksum.h"
#include "base/coding.h"

namespace weir::flash {
namespace {

constexpr size_t kChecksumBytes = 8;
constexpr size_t kCopyHeaderBytes = 16;
// These are the flags of a copy. Version 1 has only the first.
constexpr uint8_t kFound = 1;
constexpr uint8_t kExpires = 2;

size_t FramedSize(size_t payload) {
  return kChecksumBytes + (payload + kAlignment - 1) / kAlignment * kAlignment;
}

size_t EncodedSize(const Item& item) {
  return kCopyHeaderBytes + item.key().size() + item.value().size() +
         (item.has_expiry() ? sizeof(int64_t) : 0);
}

}  // namespace

Record::Record(std::string_view payload, uint64_t salt) : bytes_(FramedSize(payload.size()), '\0') {
  payload.copy(&bytes_[kChecksumBytes], payload.size());
  checksum_ = Checksum(std::string_view(bytes_).substr(kChecksumBytes), salt);
}

std::string_view Record::BytesAt(uint64_t position) {
  const uint64_t placed = checksum_ + position;
  std::memcpy(bytes_.data(), &placed, sizeof placed);
  return bytes_;
}

std::optional<std::string_view> PayloadOf(std::string_view record, uint64_t salt,
                                          uint64_t position) {
  Decoder decoder(record);
  const auto placed = decoder.TakeNumber<uint64_t>();
  if (!decoder.ok() || placed != Checksum(decoder.rest(), salt) + position) return std::nullopt;
  return decoder.rest();
}

std::string Encode(const Copy& copy) {
  std::string out;
  out.reserve(EncodedSize(copy.item));
  PutNumber<int64_t>(out, copy.as_of.count());
  PutNumber<uint8_t>(out, copy.store);
  PutNumber<uint8_t>(out,
                     (copy.item.found() ? kFound : 0) | (copy.item.has_expiry() ? kExpires : 0));
  PutBytes<uint16_t>(out, copy.item.key());
  PutBytes<uint32_t>(out, copy.item.value());
  if (copy.item.has_expiry())
    PutNumber<int64_t>(out, copy.item.expiry().time_since_epoch().count());
  return out;
}

std::optional<Copy> DecodeCopy(std::string_view payload) {
  Decoder decoder(payload);
  const Duration as_of(decoder.TakeNumber<int64_t>());
  const auto store = decoder.TakeNumber<uint8_t>();
  const auto flags = decoder.TakeNumber<uint8_t>();
  const std::string_view key = decoder.TakeBytes<uint16_t>();
  const std::string_view value = decoder.TakeBytes<uint32_t>();
  const Expiry expiry =
      (flags & kExpires) != 0 ? Expiry(Expiry::duration(decoder.TakeNumber<int64_t>())) : kNoExpiry;
  if (!decoder.ok() || key.size() > kMaxKeyBytes) return std::nullopt;
  return Copy{
      .store = store,
      .item = Item(key, (flags & kFound) != 0 ? std::optional(value) : std::nullopt, expiry),
      .as_of = as_of};
}

size_t RecordSizeOf(const Item& item) { return FramedSize(EncodedSize(item)); }

}  // namespace weir::flash
