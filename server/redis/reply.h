#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "base/item.h"

namespace weir::redis {

// Appends replies to a string, in RESP2 or RESP3.
class Reply {
 public:
  // Once `out` has more than `limit` bytes it is full(), and takes no more bulk strings.
  Reply(std::string& out, bool resp3, size_t limit = SIZE_MAX)
      : out_(out), limit_(limit), resp3_(resp3) {}

  void Ok() { out_ += "+OK\r\n"; }
  void Simple(std::string_view text) { Line('+', text); }
  // `text` begins with a word such as ERR.
  void Error(std::string_view text) { Line('-', text); }
  // Chooses that word by the error's cause.
  void Error(const absl::Status& error);
  void Integer(int64_t number) { Number(':', number); }
  void Bulk(std::string_view bytes);
  void Value(const Item& item) { item.found() ? Bulk(item.value()) : Null(); }
  void Null() { out_ += resp3_ ? "_\r\n" : "$-1\r\n"; }
  void NullArray() { out_ += resp3_ ? "_\r\n" : "*-1\r\n"; }
  // So many members, or pairs of them, must follow these two.
  void Array(size_t size) { Number('*', static_cast<int64_t>(size)); }
  void Map(size_t size) { resp3_ ? Number('%', static_cast<int64_t>(size)) : Array(2 * size); }
  // This is for a report that people read.
  void Text(std::string_view text);
  void Raw(std::string_view reply) { out_ += reply; }

  size_t size() const { return out_.size(); }
  size_t limit() const { return limit_; }
  bool full() const { return out_.size() > limit_; }
  void Truncate(size_t size) { out_.resize(size); }

 private:
  void Line(char type, std::string_view text);
  void Number(char type, int64_t number);

  std::string& out_;
  const size_t limit_;
  const bool resp3_;
};

}  // namespace weir::redis
