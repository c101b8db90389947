#include "server/drivers/postgres/wire.h"

#include <libpq-fe.h>

#include <algorithm>

#include "base/coding.h"

namespace weir::postgres {
namespace {

constexpr uint32_t kNullLength = UINT32_MAX;

void Append32(std::string& bytes, uint32_t number) {
  for (int shift = 24; shift >= 0; shift -= 8) bytes += static_cast<char>(number >> shift);
}

Type ArrayOf(Type element) {
  switch (element) {
    case Type::kText:
      return Type::kTextArray;
    case Type::kInt8:
      return Type::kInt8Array;
    case Type::kTimestamp:
      return Type::kTimestampArray;
    case Type::kTimestamptz:
      return Type::kTimestamptzArray;
    default:
      return Type::kByteaArray;
  }
}

}  // namespace

Parameter Parameter::Number(uint64_t number) {
  return Signed(Type::kInt8, static_cast<int64_t>(std::min<uint64_t>(number, INT64_MAX)));
}

Parameter Parameter::Signed(Type type, int64_t number) {
  Parameter parameter{type};
  Append32(parameter.bytes, number >> 32);
  Append32(parameter.bytes, number);
  return parameter;
}

Parameter Parameter::Array(Type element, std::span<const Cell> cells) {
  Parameter array{ArrayOf(element)};
  // Dimensions, whether there may be NULLs, the elements' type, their number, the first index.
  for (const uint32_t field :
       {1U, 1U, static_cast<uint32_t>(element), static_cast<uint32_t>(cells.size()), 1U}) {
    Append32(array.bytes, field);
  }
  for (const Cell& cell : cells) {
    Append32(array.bytes, cell ? cell->size() : kNullLength);
    array.bytes += cell.value_or("");
  }
  return array;
}

// A count is followed by a type, a size and the bytes for each cell.
std::vector<Cell> CellsOfRecord(std::string_view record) {
  Decoder in(record);
  const auto take = [&in] { return __builtin_bswap32(in.TakeNumber<uint32_t>()); };
  std::vector<Cell> cells;
  for (uint32_t count = take(); count > 0 && in.ok(); --count) {
    take();
    const uint32_t size = take();
    cells.push_back(size == kNullLength ? Cell() : in.Take(size));
  }
  return cells;
}

int Result::rows() const { return PQntuples(get()); }

Cell Result::Bytes(int row, int column) const {
  if (PQgetisnull(get(), row, column) != 0) return std::nullopt;
  return std::string_view(PQgetvalue(get(), row, column), PQgetlength(get(), row, column));
}

int64_t Result::Integer(int row, int column) const {
  uint64_t number = 0;
  const std::string_view bytes = Bytes(row, column).value_or("");
  for (const char byte : bytes) number = number << 8 | static_cast<uint8_t>(byte);
  return static_cast<int64_t>(number);
}

void Result::Clear::operator()(pg_result* result) const { PQclear(result); }

}  // namespace weir::postgres
