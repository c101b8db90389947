#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <utility>

namespace weir {

inline constexpr size_t kMaxKeyBytes = 1024;
// The highest that `limits.max_value` may be set.
inline constexpr size_t kMaxValueBytes = size_t{512} << 20;

// A key with its value, or with the fact that it has none, in one allocation.
//
// Copies share the bytes, so cache, journal, store and answers hold one value without copying it.
// Shared bytes never change. Different copies may be used on different threads. A
// default-constructed Item is null.
class Item {
 public:
  Item() = default;
  // The sizes must be within the limits above.
  Item(std::string_view key, std::optional<std::string_view> value);
  Item(const Item& other) noexcept : header_(other.header_) {
    if (header_ != nullptr) header_->references.fetch_add(1, std::memory_order_relaxed);
  }
  Item(Item&& other) noexcept : header_(std::exchange(other.header_, nullptr)) {}
  Item& operator=(Item other) noexcept {
    std::swap(header_, other.header_);
    return *this;
  }
  ~Item() {
    if (header_ != nullptr) Release();
  }

  explicit operator bool() const { return header_ != nullptr; }

  // False for a null item too.
  bool found() const { return header_ != nullptr && header_->found; }
  // Empty unless found().
  std::string_view value() const {
    return found() ? std::string_view(bytes() + header_->key_size, header_->value_size) : "";
  }

  // These require an item that is not null.
  std::string_view key() const { return {bytes(), header_->key_size}; }
  // The allocator sets so much aside for the item. These are jemalloc's size classes: multiples of
  // 16, and four to each doubling. Asking it would make a seeded run depend on what is linked.
  size_t AllocatedBytes() const {
    const size_t step = std::max<size_t>(16, std::bit_floor(size() - 1) / 4);
    return (size() + step - 1) & ~(step - 1);
  }
  // Takes the value of `other`, which has the same key. If nobody shares this item and the sizes
  // agree, a small value is copied, so that the allocator gets back the newer, warmer memory.
  void Replace(Item other);
  // Starts to bring the key, and a small value, into the processor's cache.
  [[gnu::always_inline]] void Prefetch() const {
    for (const int offset : {0, 64, 127}) {
      if (header_ != nullptr) __builtin_prefetch(reinterpret_cast<const char*>(header_) + offset);
    }
  }

 private:
  // Followed by the key and the value.
  struct Header {
    std::atomic<uint32_t> references;
    uint32_t value_size;
    uint16_t key_size;
    bool found;
  };
  static_assert(sizeof(Header) == 12);

  const char* bytes() const { return reinterpret_cast<const char*>(header_ + 1); }
  size_t size() const { return sizeof(Header) + header_->key_size + header_->value_size; }
  void Release();

  Header* header_ = nullptr;
};

}  // namespace weir
