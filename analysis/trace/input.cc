#include "analysis/trace/input.h"

#include <algorithm>

#include "base/status.h"
#include "base/units.h"

namespace weir {
namespace {

constexpr size_t kReadBytes = size_t{128} << 10;

}  // namespace

absl::StatusOr<std::string_view> Input::Peek(size_t count) {
  while (end_ - start_ < count && !exhausted_) WEIR_RETURN_IF_ERROR(Fill());
  return Buffered();
}

absl::StatusOr<bool> Input::NextLine(std::string_view& line) {
  size_t length = Buffered().find(line_end_);
  while (length == std::string_view::npos && !exhausted_) {
    const size_t searched = end_ - start_;
    if (searched > kMaxLineBytes) {
      return InvalidArgument("the next line is longer than {}", FormatBytes(kMaxLineBytes));
    }
    WEIR_RETURN_IF_ERROR(Fill());
    length = Buffered().find(line_end_, searched);
  }
  if (start_ == end_) return false;
  line = Buffered().substr(0, length);
  line_is_unfinished_ = length == std::string_view::npos;
  Consume(line_is_unfinished_ ? line.size() : length + 1);
  while (line.ends_with('\r')) line.remove_suffix(1);
  ++line_number_;
  return true;
}

absl::Status Input::Fill() {
  if (start_ > 0) {
    std::ranges::copy(Buffered(), buffer_.begin());
    end_ -= std::exchange(start_, 0);
  }
  buffer_.resize(std::max(buffer_.size(), end_ + kReadBytes));
  WEIR_ASSIGN_OR_RETURN(const size_t count, source_->Read({buffer_.data() + end_, kReadBytes}));
  end_ += count;
  exhausted_ = count == 0;
  return absl::OkStatus();
}

}  // namespace weir
