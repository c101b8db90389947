#include "client/stats_fields.h"

#include <gmock/gmock.h>

#include <map>
#include <set>

#include "client/messages.h"
#include "server/partitions/sums.h"

namespace weir {
namespace {

using Types = std::map<std::string, std::string>;

// Gives protobuf's type for each row of the records' tables.
template <typename... Records>
Types TypesInTable(Records... records) {
  constexpr std::array kByAlternative = {"uint64", "double", "bool", "double", "string"};
  Types types;
  for (const auto& fields : {FieldsOf(records)...}) {
    for (const StatsField& field : fields) types[field.name] = kByAlternative[field.value.index()];
  }
  return types;
}

Types TypesInProto(const google::protobuf::Descriptor& message) {
  Types types;
  for (int i = 0; i < message.field_count(); ++i) {
    const auto& field = *message.field(i);
    if (field.name() == "stores" || field.name() == "members") continue;
    if (field.is_map()) {
      for (const std::string_view reason : kWritebackReasonNames) {
        types[field.name() + "." + std::string(reason)] =
            field.message_type()->map_value()->type_name();
      }
    } else if (field.message_type() != nullptr) {
      for (const auto& [name, type] : TypesInProto(*field.message_type())) {
        types[field.name() + "." + name] = type;
      }
    } else {
      types[field.name()] = field.type_name();
    }
  }
  return types;
}

// Gives each field a value of its own, counting up from `next`.
template <typename Record>
Record Numbered(int next) {
  Record record;
  for (const StatsField& field : FieldsOf(record)) {
    std::visit(
        [&]<typename Value>(Value* value) {
          if constexpr (std::is_same_v<Value, std::string>) {
            *value = std::to_string(next++);
          } else {
            *value = Value(next++);
          }
        },
        field.value);
  }
  return record;
}

template <typename Record>
std::map<std::string, std::string> ValuesOf(Record record) {
  std::map<std::string, std::string> values;
  for (const StatsField& field : FieldsOf(record)) {
    std::visit([&](auto* value) { values[field.name] = testing::PrintToString(*value); },
               field.value);
  }
  return values;
}

TEST(StatsFields, TableAndProtoAgreeOnNamesAndTypes) {
  EXPECT_EQ(TypesInTable(Stats(), Totals()), TypesInProto(*v1::StatsResponse::descriptor()));
  EXPECT_EQ(TypesInTable(StoreStats(), Totals()), TypesInProto(*v1::StoreStats::descriptor()));
  EXPECT_EQ(TypesInTable(MemberStats()), TypesInProto(*v1::MemberStats::descriptor()));
}

TEST(StatsFields, EachRowHasItsOwnMemberAndEachMetricHasHelp) {
  Stats stats;
  StoreStats store;
  std::set<decltype(StatsField::value)> members;
  std::set<std::string_view> metrics = {""};
  for (const auto& fields : {FieldsOf(stats), FieldsOf(store)}) {
    for (const StatsField& field : fields) {
      EXPECT_TRUE(members.insert(field.value).second) << field.name;
      const bool first = metrics.insert(field.series.metric).second;
      EXPECT_FALSE(first && field.series.help.empty()) << field.name;
    }
  }
}

TEST(StatsFields, EveryValueSurvivesTheWire) {
  auto sent = Numbered<Stats>(1);
  sent.stores = {Numbered<StoreStats>(100), StoreStats()};
  sent.members = {Numbered<MemberStats>(200)};
  v1::StatsResponse message;
  ASSERT_TRUE(message.ParseFromString(ToMessage(sent).SerializeAsString()));
  const Stats received = FromMessage(message);
  EXPECT_EQ(ValuesOf(received), ValuesOf(sent));
  EXPECT_EQ(ValuesOf(received.stores.at(0)), ValuesOf(sent.stores[0]));
  EXPECT_EQ(ValuesOf(received.stores.at(1)), ValuesOf(sent.stores[1]));
  EXPECT_EQ(ValuesOf(received.members.at(0)), ValuesOf(sent.members[0]));
}

TEST(StatsFields, ASumAddsCountsAndTakesTheWorstState) {
  const Stats well = {
      .stores = {{.name = "s", .priced = true, .hits = 1, .max_dirty_age = Duration(5)}},
      .uptime = Duration(9),
      .block_share = 0.25};
  const Stats ill = {.stores = {{.name = "s",
                                 .hits = 2,
                                 .max_dirty_age = Duration(7),
                                 .up = false,
                                 .claim_lost = true,
                                 .trouble = "gone"}},
                     .uptime = Duration(4),
                     .block_share = 0.75};
  const Stats sum = Sum({well, ill}, std::vector<Address>(2));
  EXPECT_EQ(ValuesOf(sum), ValuesOf(Stats{.uptime = Duration(4), .block_share = 0.5}));
  StoreStats expected = ill.stores[0];
  expected.hits = 3;
  expected.trouble = "partition 1: gone";
  ASSERT_EQ(sum.stores.size(), 1);
  EXPECT_EQ(ValuesOf(sum.stores[0]), ValuesOf(expected));
}

}  // namespace
}  // namespace weir
