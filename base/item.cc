#include "base/item.h"

#include <algorithm>
#include <bit>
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

// jemalloc's size classes: multiples of 16, and four to each doubling. Asking the allocator would
// make a seeded run depend on which one is linked.
size_t Item::AllocatedBytes() const {
  const size_t size = sizeof(Header) + header_->key_size + header_->value_size;
  const size_t step = std::max<size_t>(16, std::bit_floor(size - 1) / 4);
  return (size + step - 1) & ~(step - 1);
}

void Item::Release() {
  if (header_->references.fetch_sub(1, std::memory_order_acq_rel) == 1) ::operator delete(header_);
}

}  // namespace weir
