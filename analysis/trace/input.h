#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace weir {

// Says how much of a file has been read, in its own (compressed) bytes.
struct ReadPosition {
  uint64_t done = 0;
  uint64_t total = 0;  // It is 0 for a pipe.
};

// Gives bytes that are read once, from start to end.
class ByteSource {
 public:
  virtual ~ByteSource() = default;

  // Fills the start of `buffer`, which is not empty, and returns how much, or 0 at the end.
  virtual absl::StatusOr<size_t> Read(std::span<char> buffer) = 0;
  virtual ReadPosition Position() const = 0;
};

// Opens a file or a pipe; "-" is standard input.
absl::StatusOr<std::unique_ptr<ByteSource>> OpenByteSource(const std::string& path);

// Buffers a ByteSource. A view that it returns lasts until the next Peek or NextLine.
class Input {
 public:
  static constexpr size_t kMaxLineBytes = size_t{128} << 20;

  explicit Input(std::unique_ptr<ByteSource> source) : source_(std::move(source)) {}

  // Gives all buffered bytes: at least `count`, unless the source ends before that.
  absl::StatusOr<std::string_view> Peek(size_t count);
  void Consume(size_t count) { start_ += count; }

  // Sets `line`, without its line end. Gives false at the end of the source.
  absl::StatusOr<bool> NextLine(std::string_view& line);
  // The default is LF, with or without a CR before it.
  void EndLinesAtCarriageReturn() { line_end_ = '\r'; }
  // Lines count from 1, and this is the last that was read.
  uint64_t line_number() const { return line_number_; }
  // Says whether the source ended in the middle of that line.
  bool line_is_unfinished() const { return line_is_unfinished_; }

  ReadPosition Position() const { return source_->Position(); }

 private:
  std::string_view Buffered() const { return {buffer_.data() + start_, end_ - start_}; }
  absl::Status Fill();

  std::unique_ptr<ByteSource> source_;
  std::vector<char> buffer_;
  size_t start_ = 0;
  size_t end_ = 0;
  bool exhausted_ = false;
  char line_end_ = '\n';
  uint64_t line_number_ = 0;
  bool line_is_unfinished_ = false;
};

// Gives what `input` holds, decompressed if it starts as gzip or zstd does.
absl::StatusOr<Input> Decompress(Input input);

// Says what a file that starts with `head` is and how to convert it, if that is known.
std::string_view UnsupportedEncoding(std::string_view head);

}  // namespace weir
