#include "server/flash/restart_point.h"

#include "base/coding.h"
#include "base/status.h"

namespace weir::flash {
namespace {

constexpr std::string_view kRestartMagic = "WEIRWARM";

std::string Encode(const RestartPoint& point) {
  std::string out(kRestartMagic);
  PutNumber<uint32_t>(out, kVersion);
  PutNumber<uint64_t>(out, point.token);
  PutNumber<uint64_t>(out, point.ring.salt);
  PutNumber<uint64_t>(out, point.ring.head);
  PutNumber<int64_t>(out, point.clock.count());
  PutNumber<int64_t>(out, point.saved.time_since_epoch().count());
  PutNumber<uint64_t>(out, point.hash_seed);
  PutNumber<uint32_t>(out, point.shards);
  PutNumber<uint8_t>(out, point.warrants.size());
  for (const uint64_t warrant : point.warrants) PutNumber<uint64_t>(out, warrant);
  PutNumber<uint32_t>(out, point.parts.size());
  for (const RestartPoint::Part& part : point.parts) {
    PutNumber<uint32_t>(out, part.shard);
    PutNumber<uint64_t>(out, part.location.position);
    PutNumber<uint32_t>(out, part.location.size);
  }
  return out;
}

std::optional<RestartPoint> Decode(std::string_view payload) {
  Decoder in(payload);
  if (in.Take(kRestartMagic.size()) != kRestartMagic || !IsKnownVersion(in.TakeNumber<uint32_t>()))
    return std::nullopt;
  RestartPoint point{.token = in.TakeNumber<uint64_t>(),
                     .ring = {in.TakeNumber<uint64_t>(), in.TakeNumber<uint64_t>()},
                     .clock = Duration(in.TakeNumber<int64_t>()),
                     .saved = WallTime(Duration(in.TakeNumber<int64_t>())),
                     .hash_seed = in.TakeNumber<uint64_t>(),
                     .shards = in.TakeNumber<uint32_t>()};
  point.warrants.resize(in.TakeNumber<uint8_t>());
  for (uint64_t& warrant : point.warrants) warrant = in.TakeNumber<uint64_t>();
  for (auto left = in.TakeNumber<uint32_t>(); left > 0 && in.ok(); --left) {
    point.parts.push_back({.shard = in.TakeNumber<uint32_t>(),
                           .location = {in.TakeNumber<uint64_t>(), in.TakeNumber<uint32_t>()}});
    if (point.parts.back().shard >= point.shards) return std::nullopt;
  }
  return in.ok() ? std::optional(point) : std::nullopt;
}

}  // namespace

absl::Status SaveRestartPoint(FileSystem& files, const std::string& data_dir,
                              const RestartPoint& point) {
  Record record(Encode(point), /*salt=*/0);
  return CreateAtomically(files, data_dir, RestartPoint::kName, record.BytesAt(0)).status();
}

absl::StatusOr<std::optional<RestartPoint>> TakeRestartPoint(FileSystem& files,
                                                             const std::string& data_dir) {
  const std::string path = JoinPath(data_dir, RestartPoint::kName);
  const std::string bytes = ReadWholeFile(files, path).value_or("");
  WEIR_RETURN_IF_ERROR(files.Remove(path));
  // Even if there was none: a start that removed it may have crashed before this.
  WEIR_RETURN_IF_ERROR(files.SyncDirectory(data_dir));
  const std::optional<std::string_view> payload = PayloadOf(bytes, /*salt=*/0, /*position=*/0);
  return payload ? Decode(*payload) : std::nullopt;
}

}  // namespace weir::flash
