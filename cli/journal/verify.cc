#include "base/status.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/journal/damage_report.h"
#include "cli/journal/stopped_journal.h"
#include "server/journal/recovery.h"

namespace weir::cli {
namespace {

Outcome ReportDamage(const std::vector<journal::Damage>& damage, bool json) {
  if (json) {
    PrintObject({{"ok", false}, {"damage", DamageAsJson(damage)}});
  } else {
    PrintDamage(damage);
    fmt::print("The journal is damaged. `weir journal repair` skips these parts.\n");
  }
  return Exit::kNegative;
}

struct Sizes {
  explicit Sizes(const journal::Layout& layout)
      : torn(layout.segments.back().file_size - layout.segments.back().length) {
    for (const journal::SegmentFile& segment : layout.segments) total += segment.file_size;
  }

  uint64_t total = 0;
  uint64_t torn;
};

void PrintAsJson(const journal::Recovery& recovery) {
  std::vector<Json> stores;
  for (const auto& [name, store] : recovery.stores()) {
    stores.push_back(
        {{"name", name}, {"dirty_items", store.writes}, {"rejected_items", store.rejected}});
  }
  const Sizes sizes(recovery.layout());
  PrintObject({{"ok", true},
               {"journal", fmt::format("{:016x}", recovery.layout().journal)},
               {"segments", recovery.layout().segments.size()},
               {"bytes", sizes.total},
               {"torn_bytes", sizes.torn},
               {"last_sequence", recovery.last_sequence()},
               {"stores", stores},
               {"damage", Json::array()}});
}

void PrintAsText(const journal::Recovery& recovery) {
  const Sizes sizes(recovery.layout());
  fmt::print("Journal {:016x} is whole. Size: {}; segments: {}.\n", recovery.layout().journal,
             FormatBytes(sizes.total), recovery.layout().segments.size());
  if (sizes.torn > 0) {
    fmt::print("It ends in a torn tail of {}, as a crash leaves; start-up drops that.\n",
               FormatBytes(sizes.torn));
  }
  for (const auto& [name, store] : recovery.stores()) {
    fmt::print("  store {}: {} unstored, of which {} rejected\n", Quote(name),
               FormatCount(store.writes), FormatCount(store.rejected));
  }
}

}  // namespace

Outcome VerifyJournal(const JournalArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(StoppedJournal stopped,
                        StoppedJournal::Lock(arguments, StoppedJournal::Use::kRead));
  WEIR_ASSIGN_OR_RETURN(const auto damage, journal::FindDamage(stopped.files, stopped.data_dir));
  if (!damage.empty()) return ReportDamage(damage, arguments.json);
  WEIR_ASSIGN_OR_RETURN(const auto recovery,
                        journal::Recovery::Scan(stopped.files, stopped.data_dir, {}));
  arguments.json ? PrintAsJson(*recovery) : PrintAsText(*recovery);
  return Exit::kSuccess;
}

}  // namespace weir::cli
