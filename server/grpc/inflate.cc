#include "server/grpc/inflate.h"

#include <zlib.h>

#include <span>
#include <type_traits>
#include <vector>

#include "base/status.h"

namespace weir {
namespace {

constexpr size_t kStepBytes = size_t{64} << 10;
constexpr int kGzipOrDeflate = MAX_WBITS + 32;

// A ByteBuffer has no method that tells its compression. gRPC relies on this layout too.
const grpc_byte_buffer* CoreOf(const grpc::ByteBuffer& message) {
  static_assert(std::is_standard_layout_v<grpc::ByteBuffer> && sizeof(message) == sizeof(void*));
  return *reinterpret_cast<const grpc_byte_buffer* const*>(&message);
}

class Inflater {
 public:
  explicit Inflater(const grpc_slice_buffer& input) : input_(input.slices, input.count) {
    result_ = inflateInit2(&stream_, kGzipOrDeflate);
  }
  ~Inflater() { inflateEnd(&stream_); }
  Inflater(const Inflater&) = delete;
  Inflater& operator=(const Inflater&) = delete;

  bool has_more() const { return result_ == Z_OK; }
  bool succeeded() const { return result_ == Z_STREAM_END; }
  size_t size() const { return stream_.total_out; }

  grpc::Slice Step() {
    const grpc::Slice output(kStepBytes);
    stream_.next_out = const_cast<uint8_t*>(output.begin());
    stream_.avail_out = kStepBytes;
    while (has_more() && stream_.avail_out > 0) {
      while (stream_.avail_in == 0 && !input_.empty()) TakeInput();
      result_ = inflate(&stream_, Z_NO_FLUSH);
    }
    return output.sub(0, kStepBytes - stream_.avail_out);
  }

 private:
  void TakeInput() {
    stream_.next_in = GRPC_SLICE_START_PTR(input_.front());
    stream_.avail_in = GRPC_SLICE_LENGTH(input_.front());
    input_ = input_.subspan(1);
  }

  std::span<grpc_slice> input_;
  z_stream stream_ = {};
  int result_ = Z_OK;
};

}  // namespace

absl::Status Inflate(grpc::ByteBuffer& message, absl::FunctionRef<absl::Status(size_t)> allow) {
  const grpc_byte_buffer* core = CoreOf(message);
  if (core == nullptr || core->data.raw.compression == GRPC_COMPRESS_NONE) return absl::OkStatus();
  Inflater inflater(core->data.raw.slice_buffer);
  std::vector<grpc::Slice> slices;
  while (inflater.has_more()) {
    WEIR_RETURN_IF_ERROR(allow(inflater.size()));
    slices.push_back(inflater.Step());
  }
  if (!inflater.succeeded()) return InvalidArgument("the message cannot be decompressed");
  grpc::ByteBuffer whole(slices.data(), slices.size());
  message.Swap(&whole);
  return absl::OkStatus();
}

}  // namespace weir
