#include "cli/journal/damage_report.h"

#include <fmt/core.h>

#include "base/item.h"
#include "base/text.h"

namespace weir::cli {
namespace {

using journal::Damage;

std::string DescribeLoss(const Damage& damage) {
  if (damage.what == "header") return "it holds no write";
  if (damage.sequence_after == 0) {
    return fmt::format("it may hold any write after number {}", damage.sequence_before);
  }
  if (damage.sequence_after == damage.sequence_before + 1) {
    return "it holds no new write, but may hold marks and copies of earlier ones";
  }
  if (damage.sequence_after == damage.sequence_before + 2) {
    return fmt::format("it holds write number {}", damage.sequence_before + 1);
  }
  return fmt::format("it holds the writes numbered {} to {}", damage.sequence_before + 1,
                     damage.sequence_after - 1);
}

}  // namespace

void PrintDamage(const std::vector<Damage>& damage) {
  for (const Damage& each : damage) {
    const std::string range =
        each.length == 0 ? "" : fmt::format(", {} bytes from byte {}", each.length, each.offset);
    fmt::print("{} is damaged ({}{}): {}\n", each.path, each.what, range, DescribeLoss(each));
    for (const Damage::Remnant& remnant : each.remnants) {
      fmt::print("  seemingly {} {} in store {}, number {}\n", remnant.kind,
                 Quote(remnant.key, kMaxKeyBytes), Quote(remnant.store), remnant.sequence);
    }
    if (!each.kept_as.empty()) fmt::print("  the damaged file is kept as {}\n", each.kept_as);
  }
}

std::vector<Json> DamageAsJson(const std::vector<Damage>& damage) {
  std::vector<Json> objects;
  for (const Damage& each : damage) {
    std::vector<Json> records;
    for (const Damage::Remnant& remnant : each.remnants) {
      records.push_back({{"kind", remnant.kind},
                         {"store", remnant.store},
                         BytesMember("key", remnant.key),
                         {"sequence", remnant.sequence}});
    }
    Json& object = objects.emplace_back(Json{{"file", each.path},
                                             {"what", each.what},
                                             {"offset", each.offset},
                                             {"length", each.length},
                                             {"sequence_before", each.sequence_before},
                                             {"sequence_after", each.sequence_after},
                                             {"records", records}});
    if (!each.kept_as.empty()) object["kept_as"] = each.kept_as;
  }
  return objects;
}

}  // namespace weir::cli
