#include "client/messages.h"

namespace weir {
namespace {

void FillMemberStore(const MemberReport::Store& store, v1::MemberStore& message) {
  message.set_name(store.name);
  message.set_read_only(store.read_only);
  message.set_shared(store.shared);
  if (store.blocks && store.blocks->by == BlockRule::By::kNumber) {
    message.set_block_size(store.blocks->size);
  } else if (store.blocks) {
    message.set_block_delimiter(store.blocks->delimiter);
  }
  message.set_layout(store.layout);
  message.set_lineage(store.lineage);
  for (const auto& [name, term] : store.schema) (*message.mutable_schema())[name] = term;
}

std::optional<BlockRule> BlocksOf(const v1::MemberStore& message) {
  if (message.block_size() > 0) return BlockRule{.size = message.block_size()};
  if (message.block_delimiter().empty()) return std::nullopt;
  return BlockRule{.by = BlockRule::By::kPrefix, .delimiter = message.block_delimiter()};
}

}  // namespace

v1::WatchMemberResponse ToMessage(const MemberReport& report) {
  v1::WatchMemberResponse message;
  message.set_count(report.count);
  message.set_index(report.index);
  message.set_serving(report.serving);
  for (const auto& store : report.stores) FillMemberStore(store, *message.add_stores());
  return message;
}

MemberReport FromMessage(const v1::WatchMemberResponse& message) {
  MemberReport report{message.count(), message.index(), message.serving()};
  for (const v1::MemberStore& store : message.stores()) {
    report.stores.push_back({.name = store.name(),
                             .read_only = store.read_only(),
                             .shared = store.shared(),
                             .blocks = BlocksOf(store),
                             .layout = store.layout(),
                             .lineage = store.lineage(),
                             .schema = {store.schema().begin(), store.schema().end()}});
  }
  return report;
}

}  // namespace weir
