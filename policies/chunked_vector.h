#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <vector>

namespace weir {

// An array that never moves an element: references stay valid, and growing takes
// no longer when it is large. Chunks are larger than std::deque's, so that their table stays in the
// processor's cache. New elements are value-initialised.
template <typename T>
class ChunkedVector {
 public:
  // So many elements, from any multiple of it on, are contiguous. They all exist if the first does.
  static constexpr size_t kChunk = 256;

  size_t size() const { return size_; }
  T& operator[](size_t index) { return (*chunks_[index / kChunk])[index % kChunk]; }
  const T& operator[](size_t index) const { return (*chunks_[index / kChunk])[index % kChunk]; }

  // Starts to bring the element, if there is one, into the processor's cache.
  [[gnu::always_inline]] void Prefetch(size_t index) const {
    if (index >= size_) return;
    const char* first = reinterpret_cast<const char*>(&(*this)[index]);
    __builtin_prefetch(first);
    __builtin_prefetch(first + sizeof(T) - 1);
  }

  // Grows until there is an element at `index`.
  T& Reach(size_t index) {
    while (index >= chunks_.size() * kChunk) chunks_.push_back(std::make_unique<Chunk>());
    if (index >= size_) size_ = index + 1;
    return (*this)[index];
  }

  // Drops the elements from `size` on, and frees the chunks that are left without any.
  void Truncate(size_t size) {
    for (; size_ > size; --size_) {
      std::destroy_at(&(*this)[size_ - 1]);
      std::construct_at(&(*this)[size_ - 1]);
    }
    chunks_.resize((size_ + kChunk - 1) / kChunk);
  }

 private:
  using Chunk = std::array<T, kChunk>;

  std::vector<std::unique_ptr<Chunk>> chunks_;
  size_t size_ = 0;
};

}  // namespace weir
