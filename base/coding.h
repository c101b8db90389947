#pragma once

#include <bit>
#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>

namespace weir {

static_assert(std::endian::native == std::endian::little,
              "numbers are stored as they lie in memory");

template <typename Number>
void PutNumber(std::string& out, std::type_identity_t<Number> number) {
  out.append(reinterpret_cast<const char*>(&number), sizeof number);
}

// The length as a `Length`, then the bytes.
template <typename Length>
void PutBytes(std::string& out, std::string_view bytes) {
  PutNumber<Length>(out, static_cast<Length>(bytes.size()));
  out.append(bytes);
}

// Reads what those wrote. Past the end it gives zeros and empty strings, and is no longer ok().
class Decoder {
 public:
  explicit Decoder(std::string_view input) : rest_(input) {}

  bool ok() const { return ok_; }
  std::string_view rest() const { return rest_; }

  std::string_view Take(size_t size) {
    ok_ = ok_ && size <= rest_.size();
    const std::string_view taken = rest_.substr(0, ok_ ? size : 0);
    rest_.remove_prefix(taken.size());
    return taken;
  }

  template <typename Number>
  Number TakeNumber() {
    Number number = 0;
    const std::string_view bytes = Take(sizeof number);
    if (ok_) std::memcpy(&number, bytes.data(), sizeof number);
    return number;
  }

  template <typename Length>
  std::string_view TakeBytes() {
    return Take(TakeNumber<Length>());
  }

 private:
  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace weir
