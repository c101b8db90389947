#include "server/partitions/key_map.h"

#include "base/status.h"
#include "base/text.h"
#include "server/drivers/grpc/opened.h"
#include "server/drivers/s3/names.h"
#include "server/drivers/sql/shape.h"
#include "server/keyspace/layout.h"

namespace weir {
namespace {

// Gives null for a kind that this version does not know.
std::unique_ptr<Schema> SchemaFrom(const Schema::Terms& terms) {
  const std::string kind = TextIn(terms, "kind");
  if (kind == "table") return sql::Shape::From(terms);
  if (kind == "s3") return s3::NameSchema::From(terms);
  if (kind == "grpc") return plug_in::Opened::From(terms);
  return kind.empty() ? std::make_unique<Schema>() : nullptr;
}

}  // namespace

absl::StatusOr<std::shared_ptr<const KeyMap>> KeyMap::From(const MemberReport& report,
                                                           const Limits& limits) {
  if (report.stores.empty() || report.stores.size() > kMaxStores) {
    return FailedPrecondition("it reports {} stores", report.stores.size());
  }
  auto map = std::make_shared<KeyMap>();
  map->count_ = report.count;
  map->catalog_.limits = limits;
  for (const MemberReport::Store& store : report.stores) WEIR_RETURN_IF_ERROR(map->Add(store));
  return map;
}

absl::Status KeyMap::Add(const MemberReport::Store& store) {
  const Schema* schema = schemas_.emplace_back(SchemaFrom(store.schema)).get();
  if (schema == nullptr || LayoutText(count_, *schema, store.blocks) != store.layout) {
    return FailedPrecondition("this version of Weir cannot follow the layout {} of its store {}",
                              QuoteLayout(store.layout), Quote(store.name));
  }
  const StoreRules& rules = stores_.emplace_back(
      StoreRules{.id = static_cast<StoreId>(stores_.size()),
                 .name = store.name,
                 .mode = store.read_only ? StoreMode::kReadOnly : StoreMode::kWriteBack,
                 .ownership = store.shared ? Ownership::kShared : Ownership::kClaimed,
                 .blocks = store.blocks,
                 .schema = schema});
  catalog_.stores.push_back(&rules);
  return absl::OkStatus();
}

size_t KeyMap::OwnerOf(StoreId store, std::string_view key) const {
  return weir::OwnerOf(key, stores_[store].blocks, count_);
}

MemberReport::Store ReportOf(const StoreRules& store, size_t count, uint64_t lineage) {
  const Schema& schema = *store.schema;
  return {.name = store.name,
          .read_only = store.mode == StoreMode::kReadOnly,
          .shared = store.ownership == Ownership::kShared,
          .blocks = store.blocks,
          .layout = LayoutText(count, schema, store.blocks),
          .lineage = lineage,
          .schema = schema.Describe()};
}

}  // namespace weir
