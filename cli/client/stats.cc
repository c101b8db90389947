#include <algorithm>
#include <limits>

#include "base/units.h"
#include "cli/client/commands.h"
#include "cli/client/report.h"

namespace weir::cli {
namespace {

Json WritebacksJson(const StoreStats& store) {
  Json json;
  for (size_t i = 0; i < store.writebacks.size(); ++i) {
    json.Count(kWritebackReasonNames[i], store.writebacks[i]);
  }
  return json;
}

Json CountsJson(const AdmissionCounts& counts) {
  return Json().Count("admitted", counts.admitted).Count("bypassed", counts.bypassed);
}

Json AdmissionJson(const AdmissionStats& stats) {
  return Json()
      .Real("alpha", stats.alpha)
      .Count("written_bytes", stats.written_bytes)
      .Count("write_budget", stats.write_budget);
}

Json StoreJson(const StoreStats& store) {
  const bool unlimited = store.max_dirty_age == kNever;
  return ToJson(TotalsOf(store))
      .Text("name", store.name)
      .Text("mode", store.mode)
      .Flag("priced", store.priced)
      .Object("writebacks_by_reason", WritebacksJson(store))
      .Count("writes_absorbed", store.writes_absorbed)
      .Count("writes_refused", store.writes_refused)
      .Count("evictions", store.evictions)
      .Count("block_hits", store.block_hits)
      .Count("flash_hits", store.flash_hits)
      .Count("loaded_bytes", store.loaded_bytes)
      .Count("prefetched_items", store.prefetched_items)
      .Count("prefetched_unused_items", store.prefetched_unused_items)
      .Flag("prefetching", store.prefetching)
      .Object("memory_admission", CountsJson(store.memory_admission))
      .Object("flash_admission", CountsJson(store.flash_admission))
      .Real("read_cost", store.read_cost)
      .Real("write_cost", store.write_cost)
      .Real("uncached_read_cost", store.uncached_read_cost)
      .Real("uncached_write_cost", store.uncached_write_cost)
      .Count("dirty_bytes", store.dirty_bytes)
      .Count("rejected_items", store.rejected_items)
      .Real("oldest_dirty_age_seconds", ToSeconds(store.oldest_dirty_age))
      .Real("max_dirty_age_seconds",
            unlimited ? std::numeric_limits<double>::infinity() : ToSeconds(store.max_dirty_age))
      .Count("read_requests", store.read_requests)
      .Count("write_requests", store.write_requests)
      .Count("errors", store.errors)
      .Count("regressions", store.regressions)
      .Flag("up", store.up)
      .Flag("claim_lost", store.claim_lost)
      .Text("trouble", store.trouble);
}

Json MemberJson(const MemberStats& member) {
  return Json()
      .Text("address", member.address)
      .Count("reads", member.reads)
      .Count("items", member.items)
      .Count("dirty_items", member.dirty_items)
      .Count("memory_bytes", member.memory_bytes)
      .Real("uptime_seconds", ToSeconds(member.uptime));
}

Json StatsJson(const Stats& stats) {
  std::vector<Json> members(stats.members.size());
  std::transform(stats.members.begin(), stats.members.end(), members.begin(), MemberJson);
  std::vector<Json> stores(stats.stores.size());
  std::transform(stats.stores.begin(), stats.stores.end(), stores.begin(), StoreJson);
  return ToJson(TotalsOf(stats.stores))
      .Array("stores", stores)
      .Array("members", members)
      .Real("uptime_seconds", ToSeconds(stats.uptime))
      .Count("memory_bytes", stats.memory_bytes)
      .Count("memory_limit", stats.memory_limit)
      .Count("block_bytes", stats.block_bytes)
      .Real("block_share", stats.block_share)
      .Object("memory_admission", AdmissionJson(stats.memory_admission))
      .Count("flash_bytes", stats.flash_bytes)
      .Count("flash_limit", stats.flash_limit)
      .Count("flash_items", stats.flash_items)
      .Count("flash_errors", stats.flash_errors)
      .Text("flash_trouble", stats.flash_trouble)
      .Object("flash_admission", AdmissionJson(stats.flash_admission))
      .Count("journal_bytes", stats.journal_bytes)
      .Count("journal_limit", stats.journal_limit)
      .Count("journal_syncs", stats.journal_syncs)
      .Count("journal_errors", stats.journal_errors)
      .Count("journal_compacted_bytes", stats.journal_compacted_bytes)
      .Text("journal_trouble", stats.journal_trouble);
}

void PrintProblems(const StoreStats& store) {
  if (store.claim_lost) {
    PrintRow("CLAIM LOST", store.trouble);
  } else if (!store.up) {
    PrintRow("STORE DOWN", store.trouble);
  }
  if (store.rejected_items > 0) {
    PrintRow("REJECTED", Counted(store.rejected_items, "record") + "; see `weir rejected list`");
  }
  if (store.regressions > 0) {
    PrintRow("WRITES LOST", "the store has lost writes that it had confirmed; see the log");
  }
  if (store.writes_refused > 0) PrintRow("Refused", Counted(store.writes_refused, "write"));
  if (store.errors > 0) PrintRow("Store errors", FormatCount(store.errors));
}

std::string Lag(const StoreStats& store) {
  if (store.dirty_items == 0) return "nothing: the store has every write";
  if (store.dirty_items == store.rejected_items) return "only its rejected records";
  return fmt::format("{} (max_dirty_age {}): {}, {}", FormatDuration(store.oldest_dirty_age),
                     FormatDuration(store.max_dirty_age), Counted(store.dirty_items, "dirty item"),
                     FormatBytes(store.dirty_bytes));
}

std::string Admissions(const AdmissionCounts& counts) {
  return fmt::format("{} admitted, {} bypassed", FormatCount(counts.admitted),
                     FormatCount(counts.bypassed));
}

void PrintTiers(const StoreStats& store) {
  const AdmissionCounts& memory = store.memory_admission;
  PrintRow("In memory", Counted(store.items, "item") +
                            (memory.bypassed > 0 ? "; of its misses, " + Admissions(memory) : ""));
  const AdmissionCounts& flash = store.flash_admission;
  if (store.flash_hits + flash.admitted + flash.bypassed == 0) return;
  PrintRow("In flash", Counted(store.flash_hits, "hit") + "; " + Admissions(flash));
}

void PrintWrites(std::string_view label, const AdmissionStats& stats) {
  const std::string budget = fmt::format(" (write_budget {}/day)", FormatBytes(stats.write_budget));
  PrintRow(label, fmt::format("{}; alpha is {:.3g}{}", FormatBytes(stats.written_bytes),
                              stats.alpha, stats.write_budget > 0 ? budget : ""));
}

void PrintFlash(const Stats& stats) {
  if (!stats.flash_trouble.empty()) return PrintRow("FLASH OFF", stats.flash_trouble);
  PrintRow("Flash",
           fmt::format("{} of {}, {}", FormatBytes(stats.flash_bytes),
                       FormatBytes(stats.flash_limit), Counted(stats.flash_items, "item")));
  PrintWrites("Flash writes", stats.flash_admission);
  if (stats.flash_errors > 0) PrintRow("Flash damage", Counted(stats.flash_errors, "record"));
}

void PrintStore(const StoreStats& store) {
  const Totals totals = TotalsOf(store);
  fmt::print("Store {} ({})\n", store.name, store.mode);
  PrintProblems(store);
  PrintCosts(totals, store.priced);
  PrintRow("Behind by", Lag(store));
  PrintHits(totals);
  if (store.prefetched_items > 0) {
    PrintRow(
        "Prefetched",
        fmt::format("{}, which gave {}; {} left unread{}", Counted(store.prefetched_items, "item"),
                    Counted(store.block_hits, "hit"), FormatCount(store.prefetched_unused_items),
                    store.prefetching ? "" : "; paused, since it does not pay"));
  }
  PrintTiers(store);
}

void PrintMembers(const std::vector<MemberStats>& members) {
  for (size_t index = 0; index < members.size(); ++index) {
    const MemberStats& member = members[index];
    PrintRow(fmt::format("Partition {}", index),
             fmt::format("{}, {} ({} dirty), {}; up for {} at {}", Counted(member.reads, "read"),
                         Counted(member.items, "item"), FormatCount(member.dirty_items),
                         FormatBytes(member.memory_bytes), FormatDuration(member.uptime),
                         member.address));
  }
}

void PrintStats(const Stats& stats) {
  for (const StoreStats& store : stats.stores) PrintStore(store);
  if (stats.stores.size() > 1) {
    const auto priced = [](const StoreStats& store) { return store.priced; };
    fmt::print("All stores\n");
    PrintCosts(TotalsOf(stats.stores),
               std::all_of(stats.stores.begin(), stats.stores.end(), priced));
  }
  fmt::print("{} (up for {})\n", stats.members.empty() ? "Daemon" : "All members",
             FormatDuration(stats.uptime));
  if (!stats.journal_trouble.empty()) PrintRow("JOURNAL DOWN", stats.journal_trouble);
  PrintRow("Memory", FormatBytes(stats.memory_bytes) + " of " + FormatBytes(stats.memory_limit));
  const AdmissionStats& admission = stats.memory_admission;
  if (admission.alpha > 0 || admission.write_budget > 0) PrintWrites("Admitted", admission);
  if (stats.flash_limit > 0) PrintFlash(stats);
  PrintRow("Journal", FormatBytes(stats.journal_bytes) + " of " + FormatBytes(stats.journal_limit));
  PrintMembers(stats.members);
}

}  // namespace

Outcome ShowStats(Session& session, const StatsArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const Stats stats, session.GetStats(arguments.cluster));
  if (session.json()) {
    StatsJson(stats).Print();
  } else {
    PrintStats(stats);
  }
  return Exit::kSuccess;
}

}  // namespace weir::cli
