#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "analysis/trace/byte_source.h"

namespace weir {

// A buffer in front of a ByteSource. A view that it returns lasts until the next Peek or NextLine.
class Input {
 public:
  static constexpr size_t kMaxLineBytes = size_t{128} << 20;

  explicit Input(std::unique_ptr<ByteSource> source) : source_(std::move(source)) {}

  // All buffered bytes: at least `count`, unless the source ends before that.
  absl::StatusOr<std::string_view> Peek(size_t count);
  void Consume(size_t count) { start_ += count; }

  // Sets `line`, without its line end. False at the end of the source.
  absl::StatusOr<bool> NextLine(std::string_view& line);
  // The default is LF, with or without a CR before it.
  void EndLinesAtCarriageReturn() { line_end_ = '\r'; }
  // Of the last line read, from 1.
  uint64_t line_number() const { return line_number_; }
  // Whether the source ended in the middle of that line.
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

}  // namespace weir
