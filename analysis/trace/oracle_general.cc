#include <bit>
#include <cstring>

#include "analysis/trace/decoder.h"
#include "base/status.h"

// This is libCacheSim's binary format. It has no ops, so every request is a read.

namespace weir {
namespace {

static_assert(std::endian::native == std::endian::little);

struct [[gnu::packed]] Record {
  uint32_t seconds;
  uint64_t id;
  uint32_t size;
  int64_t next_request;  // It is a position, or -1 or the largest value if there is none.
};

Record RecordAt(std::string_view bytes) {
  Record record = {};
  std::memcpy(&record, bytes.data(), sizeof(record));
  return record;
}

// The format has no magic number, but text and random bytes make absurd positions.
bool IsPlausible(const Record& record) {
  constexpr int64_t kMaxRequests = int64_t{1} << 40;
  const int64_t next = record.next_request;
  return next == -1 || next == INT64_MAX || (next > 0 && next < kMaxRequests);
}

class OracleGeneralDecoder final : public TraceDecoder {
 public:
  absl::StatusOr<bool> Next(Input& input, TraceRequest& request) override {
    WEIR_ASSIGN_OR_RETURN(const std::string_view bytes, input.Peek(sizeof(Record)));
    if (bytes.empty()) return false;
    ++records_;
    if (bytes.size() < sizeof(Record)) {
      return InvalidArgument("record {} has only {} of its {} bytes", records_, bytes.size(),
                             sizeof(Record));
    }
    const Record record = RecordAt(bytes);
    input.Consume(sizeof(Record));
    key_ = std::to_string(record.id);
    request = {.time = std::chrono::seconds(int64_t{record.seconds}),
               .key = key_,
               .size = record.size,
               .sized = true};
    return true;
  }

  std::vector<std::string> Notes() const override {
    return {"this format has no ops, so every request counts as a read"};
  }

 private:
  uint64_t records_ = 0;
  std::string key_;
};

}  // namespace

std::unique_ptr<TraceDecoder> RecognizeOracleGeneral(std::string_view head) {
  if (head.size() < sizeof(Record)) return nullptr;
  head = head.substr(0, 16 * sizeof(Record));
  for (; head.size() >= sizeof(Record); head.remove_prefix(sizeof(Record))) {
    if (!IsPlausible(RecordAt(head))) return nullptr;
  }
  return std::make_unique<OracleGeneralDecoder>();
}

}  // namespace weir
