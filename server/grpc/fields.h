#pragma once

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>

#include <cstdint>
#include <string_view>

// This is the wire format of protocol buffers, for messages that are handled without a parser.

namespace weir {

// These give a field's tag, from its number.
constexpr uint32_t NumberTag(int field) { return field << 3; }
constexpr uint32_t BytesTag(int field) { return field << 3 | 2; }

struct Field {
  uint32_t tag = 0;
  uint64_t number = 0;     // A NumberTag() sets it.
  std::string_view bytes;  // A BytesTag() sets it, to bytes, a string or a message.
};

// Calls `visit` with each field in turn. Gives false if `message` is malformed.
bool ForEachField(std::string_view message, auto visit) {
  using google::protobuf::internal::WireFormatLite;
  google::protobuf::io::CodedInputStream input(reinterpret_cast<const uint8_t*>(message.data()),
                                               static_cast<int>(message.size()));
  while (const uint32_t tag = input.ReadTag()) {
    Field field = {.tag = tag};
    const int number = WireFormatLite::GetTagFieldNumber(tag);
    if (number == 0) return false;
    if (tag == BytesTag(number)) {
      int size = 0;
      if (!input.ReadVarintSizeAsInt(&size)) return false;
      field.bytes = message.substr(input.CurrentPosition(), size);
      if (!input.Skip(size)) return false;
    } else if (tag == NumberTag(number) ? !input.ReadVarint64(&field.number)
                                        : !WireFormatLite::SkipField(&input, tag)) {
      return false;
    }
    visit(field);
  }
  return input.ConsumedEntireMessage();
}

}  // namespace weir
