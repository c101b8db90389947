#include "base/item.h"

#include <new>

namespace weir {

Item::Item(std::string_view key, std::optional<std::string_view> value) {
  const std::string_view content = value.value_or("");
  void* memory = ::operator new(sizeof(Header) + key.size() + content.size());
  header_ = new (memory) Header{1, static_cast<uint32_t>(content.size()),
                                static_cast<uint16_t>(key.size()), value.has_value()};
  char* bytes = static_cast<char*>(memory) + sizeof(Header);
  std::copy(content.begin(), content.end(), std::copy(key.begin(), key.end(), bytes));
}

void Item::Replace(Item other) {
  constexpr size_t kMaxCopied = 256;
  const std::string_view content = other.value();
  if (found() && other.found() && content.size() == value().size() && size() <= kMaxCopied &&
      header_->references.load(std::memory_order_acquire) == 1) {
    content.copy(reinterpret_cast<char*>(header_ + 1) + header_->key_size, content.size());
  } else {
    *this = std::move(other);
  }
}

// Most items have one owner, which need not wait for a locked instruction.
void Item::Release() {
  if (header_->references.load(std::memory_order_acquire) == 1 ||
      header_->references.fetch_sub(1, std::memory_order_acq_rel) == 1) {
    ::operator delete(header_, size());
  }
}

}  // namespace weir
