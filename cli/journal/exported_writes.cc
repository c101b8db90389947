#include "cli/journal/exported_writes.h"

#include <algorithm>
#include <cerrno>
#include <iterator>
#include <map>
#include <nlohmann/json.hpp>
#include <optional>

#include "absl/strings/escaping.h"
#include "absl/time/time.h"
#include "base/change.h"
#include "base/clock.h"
#include "base/status.h"
#include "base/text.h"
#include "base/units.h"

namespace weir::cli {
namespace {

// Gives a file's bytes, with the number of the line that has been reached. It ends past the limit.
class Input {
 public:
  // The JSON parser reads through this. A default-constructed one is the end.
  struct Iterator : std::iterator_traits<std::istreambuf_iterator<char>> {
    char operator*() const { return static_cast<char>(input->next_); }
    Iterator& operator++() {
      input->Advance();
      return *this;
    }
    bool operator==(const Iterator& other) const { return AtEnd() == other.AtEnd(); }
    bool AtEnd() const { return input == nullptr || input->next_ == EOF; }

    Input* input = nullptr;
  };

  explicit Input(std::FILE* file) : file_(file), next_(std::getc(file)) {}

  uint64_t line() const { return line_; }

  // Gives false if nothing else follows.
  bool SkipSpace() {
    while (next_ == ' ' || next_ == '\t' || next_ == '\r' || next_ == '\n') Advance();
    return next_ != EOF;
  }

  // Says why it ended early, or is OK.
  absl::Status status() const {
    if (std::ferror(file_) != 0) return absl::ErrnoToStatus(errno, "cannot read it");
    if (bytes_ <= kMaxExportBytes) return absl::OkStatus();
    return InvalidArgument("it has over {}; split it by lines", FormatBytes(kMaxExportBytes));
  }

 private:
  void Advance() {
    if (next_ == '\n') ++line_;
    next_ = ++bytes_ > kMaxExportBytes ? EOF : getc_unlocked(file_);
  }

  std::FILE* const file_;
  int next_;
  uint64_t bytes_ = 0;
  uint64_t line_ = 1;
};

using Members = std::map<std::string, nlohmann::json>;

// Removes the member `name`, or its form in base64. Gives nothing if there is neither.
absl::StatusOr<std::optional<std::string>> TakeBytes(Members& members, const std::string& name) {
  const auto text = members.extract(name);
  const auto encoded = members.extract(name + "_base64");
  if (text && encoded) return InvalidArgument("it has both `{0}` and `{0}_base64`", name);
  const auto& member = text ? text : encoded;
  if (!member) return std::nullopt;
  auto* given = member.mapped().get_ptr<std::string*>();
  if (given == nullptr) return InvalidArgument("`{}` must be a string, in quotes", member.key());
  if (text) return std::move(*given);
  std::string bytes;
  if (absl::Base64Unescape(*given, &bytes)) return bytes;
  return InvalidArgument("`{}` is not base64", member.key());
}

absl::StatusOr<Expiry> TakeExpiry(Members& members) {
  const auto member = members.extract("expires");
  if (!member) return kNoExpiry;
  const auto* text = member.mapped().get_ptr<const std::string*>();
  absl::Time time;
  if (text == nullptr || !absl::ParseTime(absl::RFC3339_full, *text, &time, nullptr)) {
    return InvalidArgument("`expires` must be a time like \"2030-01-31T23:59:59.000Z\"");
  }
  return Expiry(Expiry::duration(absl::ToUnixMillis(time)));
}

// Gives nothing for a write that is not a row's.
absl::StatusOr<std::optional<std::string>> TakeChanges(Members& members) {
  const auto member = members.extract("columns");
  if (!member) return std::nullopt;
  const auto is_text = [](const nlohmann::json& cell) {
    return cell.is_string() || cell.is_null();
  };
  if (!member.mapped().is_object() || !std::ranges::all_of(member.mapped(), is_text)) {
    return InvalidArgument("`columns` must be an object whose members are strings or null");
  }
  std::string list;
  for (const auto& [name, cell] : member.mapped().items()) {
    cell.is_null() ? AppendChange(list, {.column = name, .kind = Change::Kind::kClear})
                   : AppendChange(list, {name, cell.get_ref<const std::string&>()});
  }
  return list;
}

absl::Status AddWrites(Members members, uint64_t line, std::vector<ExportedWrite>& writes) {
  WEIR_ASSIGN_OR_RETURN(const auto store, TakeBytes(members, "store"));
  WEIR_ASSIGN_OR_RETURN(const auto key, TakeBytes(members, "key"));
  WEIR_ASSIGN_OR_RETURN(const auto changes, TakeChanges(members));
  WEIR_ASSIGN_OR_RETURN(const auto value, changes ? changes : TakeBytes(members, "value"));
  const auto replaces = members.extract(changes ? "replaces" : "");
  const auto deletion = members.extract("deletion");
  WEIR_ASSIGN_OR_RETURN(const Expiry expiry, TakeExpiry(members));
  for (const char* remark : {"sequence", "dirty_since", "rejected"}) members.erase(remark);
  if (!members.empty()) {
    return InvalidArgument("{} is not a member that `weir journal export` prints",
                           Quote(members.begin()->first));
  }
  if (!key) return InvalidArgument("it has no `key`");
  if (deletion && !deletion.mapped().is_boolean()) {
    return InvalidArgument("`deletion` must be true or false, without quotes");
  }
  if (replaces && !replaces.mapped().is_boolean()) {
    return InvalidArgument("`replaces` must be true or false, without quotes");
  }
  if (value.has_value() == (deletion && deletion.mapped().get<bool>())) {
    return InvalidArgument("it must have either a `value` or `\"deletion\": true`");
  }
  if (key->size() > kMaxKeyBytes || (value && value->size() > kMaxValueBytes)) {
    return InvalidArgument("a key may have at most {} bytes, and a value {}", kMaxKeyBytes,
                           FormatBytes(kMaxValueBytes));
  }
  if (replaces && replaces.mapped().get<bool>())
    writes.push_back({line, store.value_or(""), Item(*key, std::nullopt)});
  writes.push_back({line, store.value_or(""), Item(*key, value, expiry), changes.has_value()});
  return absl::OkStatus();
}

// Takes objects that are writes, lists of them, and objects whose one member is the list `writes`.
// It builds no tree of a list, which would take many times the memory of its writes.
class Collector final : public nlohmann::json_sax<nlohmann::json> {
 public:
  explicit Collector(const Input& input) : input_(input) {}

  bool null() override { return Add(nullptr); }
  bool boolean(bool value) override { return Add(value); }
  bool number_integer(number_integer_t value) override { return Add(value); }
  bool number_unsigned(number_unsigned_t value) override { return Add(value); }
  bool number_float(number_float_t value, const string_t& /*text*/) override { return Add(value); }
  bool string(string_t& value) override { return Add(std::move(value)); }
  bool binary(binary_t& /*value*/) override { return Misshapen(); }

  bool start_object(size_t /*size*/) override {
    if (members_ && name_ == "columns" && columns_ == nullptr) {
      if (!Add(nlohmann::json::object())) return false;
      columns_ = &members_->at(name_);
      return true;
    }
    if (members_) return Misshapen();
    members_.emplace();
    line_ = input_.line();
    return true;
  }

  bool key(string_t& name) override {
    name_ = std::move(name);
    return members_ || Misshapen();
  }

  bool end_object() override {
    if (!members_ || std::exchange(columns_, nullptr) != nullptr) return true;
    const absl::Status added = AddWrites(*std::exchange(members_, std::nullopt), line_, writes_);
    return added.ok() || Fail(line_, added);
  }

  bool start_array(size_t /*size*/) override {
    if (members_ && (!members_->empty() || name_ != "writes")) return Misshapen();
    members_.reset();
    return true;
  }
  bool end_array() override { return true; }

  // The parser's own message would quote the input, and count lines from the last object.
  bool parse_error(size_t /*read*/, const string_t& /*token*/,
                   const nlohmann::json::exception& /*error*/) override {
    return Fail(members_ ? line_ : input_.line(),
                InvalidArgument("it is not JSON in UTF-8, or has been cut short"));
  }

  absl::StatusOr<std::vector<ExportedWrite>> Finish() && {
    WEIR_RETURN_IF_ERROR(status_);
    return std::move(writes_);
  }

 private:
  bool Add(nlohmann::json value) {
    if (!members_) return Misshapen();
    const bool added = columns_ != nullptr ? columns_->emplace(name_, std::move(value)).second
                                           : members_->emplace(name_, std::move(value)).second;
    return added || Fail(input_.line(), InvalidArgument("it has {} twice", Quote(name_)));
  }

  bool Misshapen() {
    return Fail(input_.line(),
                InvalidArgument(R"(a write must be an object like {{"store": "default", )"
                                R"("key": "k", "value": "v"}})"));
  }

  bool Fail(uint64_t line, const absl::Status& error) {
    status_ = Annotate(error, fmt::format("line {}", line));
    return false;
  }

  const Input& input_;
  std::optional<Members> members_;     // These belong to the write that is being read.
  nlohmann::json* columns_ = nullptr;  // This is set while its `columns` are being read.
  uint64_t line_ = 0;                  // That write starts here.
  std::string name_;                   // The value of this member comes next.
  std::vector<ExportedWrite> writes_;
  absl::Status status_;
};

}  // namespace

Operation ExportedWrite::AsOperation() const {
  const Expiry now = ExpiryNow(SystemClock());
  if (!item.found() || item.expiry() <= now)
    return {.kind = Operation::Kind::kDelete, .store = store, .key = item.key()};
  if (is_row && item.value().empty()) {
    return {.kind = Operation::Kind::kExpire,
            .store = store,
            .key = item.key(),
            .persist = !item.has_expiry(),
            .ttl_ms = MillisecondsLeft(item, now)};
  }
  return {.kind = is_row ? Operation::Kind::kUpdateRow : Operation::Kind::kPut,
          .store = store,
          .key = item.key(),
          .value = item.value(),
          .ttl_ms = MillisecondsLeft(item, now)};
}

absl::StatusOr<std::vector<ExportedWrite>> ReadExportedWrites(std::FILE* input) {
  Input bytes(input);
  Collector collector(bytes);
  while (bytes.SkipSpace() &&
         nlohmann::json::sax_parse(Input::Iterator{.input = &bytes}, Input::Iterator{}, &collector,
                                   nlohmann::json::input_format_t::json, /*strict=*/false)) {
  }
  WEIR_RETURN_IF_ERROR(bytes.status());
  return std::move(collector).Finish();
}

}  // namespace weir::cli
