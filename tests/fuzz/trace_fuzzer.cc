#include <cstdint>
#include <cstdlib>

#include "analysis/trace/trace_reader.h"
#include "base/escape.h"
#include "tests/support/memory_source.h"

namespace weir {
namespace {

// A few compressed bytes, or one row's count, can stand for very many requests.
constexpr int kMaxRequests = 2000;

void Require(bool condition) {
  if (!condition) std::abort();
}

// Whatever the trace held, a message about it is one line that is safe for a terminal.
void RequirePrintable(std::string_view message) { Require(Escape(message) == message); }

absl::Status ReadAll(std::string bytes) {
  auto reader = TraceReader::Open(MemoryByteSource(std::move(bytes)), "trace");
  if (!reader.ok()) return reader.status();
  reader->ReadTtls();
  TraceRequest request;
  std::optional<Duration> previous;
  for (int i = 0; i < kMaxRequests; ++i) {
    const absl::StatusOr<bool> more = reader->Next(request);
    if (!more.ok()) return more.status();
    if (!*more) break;
    Require(!request.key.empty() && request.key.size() <= kMaxTraceKeyBytes);
    Require(std::string(request.key) == request.key && request.size <= kMaxTraceSize);
    Require(i == 0 ? request.time.value_or(Duration()) == Duration()
                   : request.time.has_value() == previous.has_value() && request.time >= previous);
    Require(request.ttl.milliseconds <= TtlChange::kMaxMilliseconds);
    previous = request.time;
  }
  for (const std::string& note : reader->Notes()) RequirePrintable(note);
  return absl::OkStatus();
}

}  // namespace
}  // namespace weir

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const absl::Status status = weir::ReadAll({reinterpret_cast<const char*>(data), size});
  weir::RequirePrintable({status.message().data(), status.message().size()});
  return 0;
}
