#include "base/text.h"
#include "base/units.h"
#include "cli/client/commands.h"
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

}  // namespace

// There may be millions, so each page is printed as it comes.
Outcome ListDirty(Session& session, const DirtyArguments& arguments) {
  const auto most = static_cast<uint64_t>(arguments.limit);
  DirtyQuery query{.store = session.store()};
  uint64_t listed = 0;
  do {
    query.limit = std::min(most - listed, DirtyQuery::kMaxLimit);
    WEIR_ASSIGN_OR_RETURN(DirtyPage page, session.Call(&Client::ListDirty, query));
    page.entries.resize(std::min(page.entries.size(), most - listed));
    for (const DirtyKey& dirty : page.entries) PrintDirty(dirty, session.json());
    listed += page.entries.size();
    query.cursor = std::move(page.cursor);
  } while (!query.cursor.empty() && listed < most);
  if (!session.json()) {
    fmt::print("{}{}\n", Counted(listed, "dirty key"),
               query.cursor.empty() ? "" : ", which is --limit; there may be more");
  }
  return Exit::kSuccess;
}

}  // namespace weir::cli
