#include "analysis/simulator/spool.h"

#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <system_error>

#include "base/status.h"

namespace weir {
namespace {

constexpr size_t kMaxMemoryBytes = size_t{4} << 20;
constexpr size_t kMaxEventBytes = 25;
constexpr size_t kMaxTtlBytes = 10;

char* PutVarint(uint64_t number, char* out) {
  for (; number >= 0x80; number >>= 7) *out++ = static_cast<char>(number | 0x80);
  *out++ = static_cast<char>(number);
  return out;
}

uint64_t TakeVarint(std::string_view& bytes) {
  uint64_t number = 0;
  for (int shift = 0;; shift += 7) {
    const auto byte = static_cast<uint8_t>(bytes.front());
    bytes.remove_prefix(1);
    number |= uint64_t{byte & 0x7fU} << shift;
    if (byte < 0x80) return number;
  }
}

std::string Encode(std::span<const TraceEvent> events) {
  std::string bytes(events.size() * kMaxEventBytes, '\0');
  char* out = bytes.data();
  Duration time{};
  for (const TraceEvent& event : events) {
    out = PutVarint((event.time - time).count(), out);
    out = PutVarint(event.size * 2 + (event.write ? 1 : 0), out);
    out = PutVarint(event.key, out);
    time = event.time;
  }
  bytes.resize(out - bytes.data());
  return bytes;
}

void Decode(std::string_view bytes, std::vector<TraceEvent>& events) {
  events.clear();
  Duration time{};
  while (!bytes.empty()) {
    time += Duration(TakeVarint(bytes));
    const uint64_t size_and_op = TakeVarint(bytes);
    events.push_back({.time = time,
                      .size = size_and_op / 2,
                      .key = static_cast<uint32_t>(TakeVarint(bytes)),
                      .write = size_and_op % 2 == 1});
  }
}

std::string Encode(std::span<const TtlChange> ttls) {
  std::string bytes(ttls.size() * kMaxTtlBytes, '\0');
  char* out = bytes.data();
  for (const TtlChange& ttl : ttls) {
    out = PutVarint(ttl.milliseconds * TtlChange::kRules + static_cast<uint64_t>(ttl.rule), out);
  }
  bytes.resize(out - bytes.data());
  return bytes;
}

void Decode(std::string_view bytes, std::vector<TtlChange>& ttls) {
  ttls.clear();
  while (!bytes.empty()) {
    const uint64_t both = TakeVarint(bytes);
    ttls.push_back({.milliseconds = both / TtlChange::kRules,
                    .rule = static_cast<TtlChange::Rule>(both % TtlChange::kRules)});
  }
}

absl::Status FileError(int error) {
  return Unavailable(
      "cannot keep the trace in a temporary file: {}; set TMPDIR to a folder with room",
      std::generic_category().message(error));
}

}  // namespace

absl::Status Spool::Append(std::span<const TraceEvent> batch, std::span<const TtlChange> ttls) {
  std::string bytes = Encode(batch);
  const size_t event_bytes = bytes.size();
  bytes += Encode(ttls);
  const uint64_t offset = extents_.empty() ? 0 : extents_.back().offset + extents_.back().bytes;
  extents_.push_back({.offset = offset, .bytes = bytes.size(), .event_bytes = event_bytes});
  if (offset >= kMaxMemoryBytes) return AppendToFile(bytes);
  memory_ += bytes;
  return absl::OkStatus();
}

absl::Status Spool::Read(size_t batch, std::vector<TraceEvent>& events,
                         std::vector<TtlChange>& ttls) const {
  const auto [offset, size, event_bytes] = extents_[batch];
  std::string from_file;
  std::string_view bytes;
  if (offset < memory_.size()) {
    bytes = std::string_view(memory_).substr(offset, size);
  } else {
    from_file.resize(size);
    const ssize_t count = ::pread(::fileno(file_.get()), from_file.data(), size,
                                  static_cast<off_t>(offset - memory_.size()));
    if (count != static_cast<ssize_t>(size)) return FileError(count < 0 ? errno : EIO);
    bytes = from_file;
  }
  Decode(bytes.substr(0, event_bytes), events);
  Decode(bytes.substr(event_bytes), ttls);
  return absl::OkStatus();
}

absl::Status Spool::AppendToFile(std::string_view bytes) {
  if (!file_) {
    // std::tmpfile ignores TMPDIR.
    std::error_code error;
    std::string path = std::filesystem::temp_directory_path(error) / "weir-XXXXXX";
    if (error) return FileError(error.value());
    const int descriptor = ::mkstemp(path.data());
    if (descriptor < 0) return FileError(errno);
    ::unlink(path.c_str());
    file_.reset(::fdopen(descriptor, "w+b"));
  }
  if (!file_ || std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size() ||
      std::fflush(file_.get()) != 0) {
    return FileError(errno);
  }
  return absl::OkStatus();
}

}  // namespace weir
