#include "base/text.h"
#include "base/units.h"
#include "cli/client/commands.h"
#include "cli/client/report.h"

namespace weir::cli {
namespace {

Json ListJson(const RejectionList& list) {
  std::vector<Json> records;
  records.reserve(list.records.size());
  for (const Rejection& record : list.records) {
    records.push_back({{"store", record.store},
                       BytesMember("key", record.key),
                       {"deletion", record.deletion},
                       {"value_size", record.value_size},
                       {"reason", record.reason}});
  }
  return {{"records", records}, {"total", list.total}};
}

void PrintList(const RejectionList& list) {
  for (const Rejection& record : list.records) {
    fmt::print("{}  {}  {}  {}\n", record.store, Quote(record.key, kMaxKeyBytes),
               record.deletion ? "delete" : "put of " + FormatBytes(record.value_size),
               record.reason);
  }
  const bool cut = list.total > list.records.size();
  fmt::print("{}{}\n", Counted(list.total, "rejected record"),
             cut ? fmt::format("; the first {} are shown", FormatCount(list.records.size())) : "");
}

// Calls RetryRejected or DropRejected, and reports how many records were `handled`.
Outcome Handle(Session& session, const KeysArguments& arguments,
               decltype(&Rejections::DropRejected) method, std::string_view handled) {
  WEIR_ASSIGN_OR_RETURN(const uint64_t count, session.Call(method, session.Select(arguments.keys)));
  PrintReport(session.json(), {{handled, count}},
              fmt::format("{} {}\n", Counted(count, "record"), handled));
  return count == 0 && !arguments.keys.empty() ? Exit::kNegative : Exit::kSuccess;
}

}  // namespace

Outcome ListRejected(Session& session, const KeysArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const RejectionList list,
                        session.Call(&Client::ListRejected, session.Select(arguments.keys)));
  session.json() ? PrintObject(ListJson(list)) : PrintList(list);
  return Exit::kSuccess;
}

Outcome RetryRejected(Session& session, const KeysArguments& arguments) {
  return Handle(session, arguments, &Rejections::RetryRejected, "stored");
}

Outcome DropRejected(Session& session, const KeysArguments& arguments) {
  if (arguments.keys.empty() && !arguments.all) {
    return InvalidArgument("dropping discards acknowledged writes: name their keys, or give --all");
  }
  return Handle(session, arguments, &Rejections::DropRejected, "dropped");
}

}  // namespace weir::cli
