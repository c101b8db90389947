#include "base/text.h"
#include "base/units.h"
#include "cli/client/commands.h"
#include "cli/client/values.h"
#include "cli/common/json.h"

namespace weir::cli {
namespace {

void PrintDirty(const DirtyKey& dirty, bool as_json) {
  if (as_json) {
    return PrintObject({{"store", dirty.store},
                        BytesMember("key", dirty.key),
                        {"deletion", dirty.deletion},
                        {"value_size", dirty.value_size},
                        {"age_seconds", ToSeconds(dirty.age)},
                        {"rejected", dirty.rejected}});
  }
  fmt::print("{}  {}  {}  {} old{}\n", dirty.store, Quote(dirty.key, kMaxKeyBytes),
             dirty.deletion ? "delete" : "put of " + FormatBytes(dirty.value_size),
             FormatDuration(std::chrono::round<std::chrono::milliseconds>(dirty.age)),
             dirty.rejected ? "  rejected" : "");
}

void PrintEntry(const ScanEntry& entry, bool keys_only, bool as_json) {
  const bool has_value = !keys_only && entry.status.ok();
  if (as_json) {
    Json object = Json::object({BytesMember("key", entry.item.key())});
    if (has_value) object.update(Json::object({ValueMember(entry.item, entry.is_row)}));
    if (entry.ttl_ms != 0) object["ttl_ms"] = entry.ttl_ms;
    if (!entry.status.ok()) object["error"] = MessageOf(entry.status);
    return PrintObject(object);
  }
  std::string line = Quote(entry.item.key(), kMaxKeyBytes);
  if (has_value) line += "  " + ValueText(entry.item, entry.is_row);
  if (entry.ttl_ms != 0)
    line += "  expires in " + FormatDuration(std::chrono::milliseconds(entry.ttl_ms));
  if (!entry.status.ok()) line += fmt::format("  cannot be read: {}", MessageOf(entry.status));
  fmt::print("{}\n", line);
}

// There may be millions of entries, so each page is printed as it comes. This gives their number,
// and leaves a cursor in the query if it has stopped at `most`.
absl::StatusOr<uint64_t> PrintPages(Session& session, auto method, auto& query, uint64_t most,
                                    auto print) {
  uint64_t listed = 0;
  do {
    query.limit = std::min(most - listed, kMaxPageEntries);
    WEIR_ASSIGN_OR_RETURN(auto page, session.Call(method, query));
    page.entries.resize(std::min(page.entries.size(), most - listed));
    for (const auto& entry : page.entries) print(entry);
    listed += page.entries.size();
    query.cursor = std::move(page.cursor);
  } while (!query.cursor.empty() && listed < most);
  return listed;
}

}  // namespace

Outcome Scan(Session& session, const ScanArguments& arguments) {
  ScanQuery query{
      .store = session.store(), .prefix = arguments.prefix, .keys_only = arguments.keys_only};
  absl::Status unreadable;
  const auto print = [&](const ScanEntry& entry) {
    PrintEntry(entry, arguments.keys_only, session.json());
    unreadable.Update(entry.status);
  };
  WEIR_RETURN_IF_ERROR(PrintPages(session, &Client::Scan, query, arguments.limit, print).status());
  WEIR_RETURN_IF_ERROR(unreadable);
  return Exit::kSuccess;
}

Outcome ListDirty(Session& session, const DirtyArguments& arguments) {
  DirtyQuery query{.store = session.store()};
  const auto print = [&](const DirtyKey& dirty) { PrintDirty(dirty, session.json()); };
  WEIR_ASSIGN_OR_RETURN(const uint64_t listed,
                        PrintPages(session, &Client::ListDirty, query, arguments.limit, print));
  if (!session.json()) {
    fmt::print("{}{}\n", Counted(listed, "dirty key"),
               query.cursor.empty() ? "" : ", which is --limit; there may be more");
  }
  return Exit::kSuccess;
}

}  // namespace weir::cli
