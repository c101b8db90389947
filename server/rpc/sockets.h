#pragma once

#include <unistd.h>

#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "base/file_system.h"
#include "base/log.h"
#include "transport/address.h"

namespace weir {

// Closes a file descriptor, unless that is negative.
class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(other.Release()) {}
  ~Descriptor() {
    if (number_ >= 0) ::close(number_);
  }

  int get() const { return number_; }
  int Release() { return std::exchange(number_, -1); }

 private:
  int number_;
};

// The listening sockets of one address: a host's name may stand for several.
struct Sockets {
  Address address;                 // With the port that was taken.
  std::unique_ptr<FileLock> lock;  // On PATH.lock, which keeps a second daemon from a Unix socket.
  std::vector<Descriptor> descriptors;
};

// Fails if the address is in use, but replaces a Unix socket that nothing listens at. That gets the
// permissions `mode`, if they are given.
absl::StatusOr<Sockets> Bind(const Address& address, std::optional<unsigned> mode,
                             FileSystem& files, Log& log);

}  // namespace weir
