#include "base/item.h"

#include <cstring>
#include <new>

namespace weir {

Item::Item(std::string_view key, std::optional<std::string_view> value, Expiry expiry) {
  const std::string_view content = value.value_or("");
  const auto time = static_cast<uint64_t>(expiry.time_since_epoch().count());
  const bool fits =
      content.size() >> kShortSizeBits == 0 && time >> (kRestBits - kShortSizeBits) == 0;
  Form form = kLasting;
  if (expiry != kNoExpiry) form = fits ? kExpiryInHeader : kExpiryAtEnd;
  const size_t trailer = form == kExpiryAtEnd ? sizeof expiry : 0;
  void* memory = ::operator new(sizeof(Header) + key.size() + content.size() + trailer);
  header_ =
      new (memory) Header{1, key.size(), value.has_value(), form,
                          content.size() | (form == kExpiryInHeader ? time << kShortSizeBits : 0)};
  char* end = static_cast<char*>(memory) + sizeof(Header);
  end = std::copy(content.begin(), content.end(), std::copy(key.begin(), key.end(), end));
  if (trailer > 0) std::memcpy(end, &time, sizeof time);
}

Expiry Item::ReadExpiry() const {
  auto time = static_cast<int64_t>(header_->rest >> kShortSizeBits);
  if (header_->form == kExpiryAtEnd) {
    std::memcpy(&time, bytes() + header_->key_size + value_size(), sizeof time);
  }
  return Expiry(std::chrono::milliseconds(time));
}

void Item::Replace(Item other) {
  constexpr size_t kMaxCopied = 256;
  if (other.size() != size() || size() > kMaxCopied ||
      references().load(std::memory_order_acquire) != 1) {
    *this = std::move(other);
    return;
  }
  constexpr size_t kKept = sizeof(Header::references);
  std::memcpy(reinterpret_cast<char*>(header_) + kKept,
              reinterpret_cast<const char*>(other.header_) + kKept, size() - kKept);
}

// Most items have one owner, which need not wait for a locked instruction.
void Item::Release() {
  if (references().load(std::memory_order_acquire) == 1 ||
      references().fetch_sub(1, std::memory_order_acq_rel) == 1) {
    ::operator delete(header_, size());
  }
}

}  // namespace weir
