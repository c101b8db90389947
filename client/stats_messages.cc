#include "base/text.h"
#include "client/messages.h"
#include "client/stats_fields.h"

namespace weir {
namespace {

using google::protobuf::Message;

// Finds one field of a message by the name of a StatsField. A map gains the key if it lacks it.
class MessageField {
 public:
  MessageField(Message& message, const std::string& name) : message_(&message) {
    const size_t dot = name.find('.');
    field_ = message.GetDescriptor()->FindFieldByName(name.substr(0, dot));
    if (dot == std::string::npos) return;
    const std::string inner = name.substr(dot + 1);
    *this = field_->is_map() ? MessageField(EntryOf(inner), "value")
                             : MessageField(*Access().MutableMessage(message_, field_), inner);
  }

  void Write(uint64_t value) { Access().SetUInt64(message_, field_, value); }
  void Write(double value) { Access().SetDouble(message_, field_, value); }
  void Write(bool value) { Access().SetBool(message_, field_, value); }
  void Write(Duration value) { Write(SecondsOrInfinity(value)); }
  void Write(const std::string& value) { Access().SetString(message_, field_, Printable(value)); }

  void Read(uint64_t& value) { value = Access().GetUInt64(*message_, field_); }
  void Read(double& value) { value = Access().GetDouble(*message_, field_); }
  void Read(bool& value) { value = Access().GetBool(*message_, field_); }
  void Read(Duration& value) { value = FromSeconds(Access().GetDouble(*message_, field_)); }
  void Read(std::string& value) { value = Access().GetString(*message_, field_); }

 private:
  const google::protobuf::Reflection& Access() const { return *message_->GetReflection(); }

  Message& EntryOf(const std::string& key) {
    const auto* key_field = field_->message_type()->map_key();
    for (int i = 0; i < Access().FieldSize(*message_, field_); ++i) {
      Message& entry = *Access().MutableRepeatedMessage(message_, field_, i);
      if (entry.GetReflection()->GetString(entry, key_field) == key) return entry;
    }
    Message& entry = *Access().AddMessage(message_, field_);
    entry.GetReflection()->SetString(&entry, key_field, key);
    return entry;
  }

  Message* message_;
  const google::protobuf::FieldDescriptor* field_;
};

template <typename Record>
void WriteFields(Record record, Message& message) {
  for (const StatsField& field : FieldsOf(record)) {
    std::visit([&](auto* value) { MessageField(message, field.name).Write(*value); }, field.value);
  }
}

template <typename Record, typename Source>
Record ReadFields(Source message) {
  Record record;
  for (const StatsField& field : FieldsOf(record)) {
    std::visit([&](auto* value) { MessageField(message, field.name).Read(*value); }, field.value);
  }
  return record;
}

}  // namespace

v1::StatsResponse ToMessage(const Stats& stats) {
  v1::StatsResponse message;
  WriteFields(stats, message);
  WriteFields(TotalsOf(stats.stores), message);
  for (const StoreStats& store : stats.stores) {
    v1::StoreStats& added = *message.add_stores();
    WriteFields(store, added);
    WriteFields(TotalsOf(store), added);
  }
  for (const MemberStats& member : stats.members) WriteFields(member, *message.add_members());
  return message;
}

Stats FromMessage(const v1::StatsResponse& message) {
  auto stats = ReadFields<Stats>(message);
  for (const auto& store : message.stores()) stats.stores.push_back(ReadFields<StoreStats>(store));
  for (const auto& member : message.members()) {
    stats.members.push_back(ReadFields<MemberStats>(member));
  }
  return stats;
}

}  // namespace weir
