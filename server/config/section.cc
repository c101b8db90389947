#include "server/config/section.h"

#include <fmt/format.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "base/text.h"
#include "server/config/values.h"

namespace weir::config {
namespace {

using Kind = YamlNode::Kind;

constexpr size_t kMaxReportedFaults = 10;

bool Contains(const std::vector<std::string>& words, std::string_view word) {
  return std::ranges::find(words, word) != words.end();
}

// Consumes "NAME}".
absl::StatusOr<std::string> ConsumeVariable(std::string_view& text, const Host& host) {
  const size_t close = text.find('}');
  const std::string name(text.substr(0, close));
  if (close == std::string_view::npos || !IsIdentifier(name)) {
    return absl::InvalidArgumentError(
        "write a variable as ${NAME}, with no default, or $${ for a plain ${");
  }
  text.remove_prefix(close + 1);
  if (std::optional<std::string> value = host.variable(name)) return *std::move(value);
  return InvalidArgument("the environment variable {} is not set", name);
}

// What a variable holds is never expanded in its turn.
absl::StatusOr<std::string> ExpandVariables(std::string_view text, const Host& host) {
  std::string expanded;
  for (size_t open = 0; (open = text.find("${")) != std::string_view::npos;) {
    const bool escaped = open > 0 && text[open - 1] == '$';
    expanded += text.substr(0, open);
    text.remove_prefix(open + 2);
    WEIR_ASSIGN_OR_RETURN(const std::string value, escaped ? "{" : ConsumeVariable(text, host));
    expanded += value;
  }
  return expanded.append(text);
}

bool AsksForExpiry(std::string_view key) {
  const std::string word = absl::AsciiStrToLower(std::string(key));
  return word == "ttl" || word.starts_with("ttl_") || word.ends_with("_ttl") ||
         word.starts_with("expir");
}

}  // namespace

Section::Section(const YamlNode& document, const Host& host) : root_(*this), host_(host) {
  Adopt(document);
}

Section::Section(Section& parent, std::string_view key)
    : root_(parent.root_), host_(parent.host_), path_(parent.PathOf(key)) {
  const YamlNode::Entry* entry = parent.Ask(key);
  line_ = entry != nullptr ? entry->line : parent.line_;
  static const YamlNode missing;
  Adopt(entry != nullptr ? *entry->value : missing);
}

void Section::Adopt(const YamlNode& node) {
  static const YamlNode empty;
  map_ = node.kind == Kind::kMap ? &node : &empty;
  if (node.kind == Kind::kScalar || node.kind == Kind::kList) {
    FaultAt(line_, path_, "expected settings, each written as `key: value` with a space");
  }
}

void Section::Read(std::string_view key, Consumer consume) {
  const YamlNode::Entry* entry = Ask(key);
  if (entry == nullptr) return;
  const absl::Status status = Consume(key, *entry->value, consume);
  if (!status.ok()) Fault(key, MessageOf(status));
}

void Section::ReadEach(std::string_view key, Consumer consume) {
  const YamlNode::Entry* entry = Ask(key);
  if (entry == nullptr || entry->value->kind != Kind::kList) return Read(key, consume);
  if (entry->value->entries.empty()) Fault(key, "the list is empty");
  for (const YamlNode::Entry& member : entry->value->entries) {
    const absl::Status status = Consume(key, *member.value, consume);
    if (!status.ok()) FaultAt(member.line, PathOf(key), MessageOf(status));
  }
}

void Section::Refuse(std::string_view key, std::string_view why) {
  dismissed_.emplace_back(key);
  if (Has(key)) Fault(key, why);
}

Section& Section::Child(std::string_view key) {
  return *children_.emplace_back(new Section(*this, key));
}

bool Section::HasMap(std::string_view key) const {
  return Has(key) && map_->Find(key)->value->kind == Kind::kMap;
}

std::vector<std::string> Section::Keys() const {
  std::vector<std::string> keys;
  for (const YamlNode::Entry& entry : map_->entries) keys.push_back(entry.key);
  return keys;
}

void Section::SkipRest() { dismissed_ = Keys(); }

void Section::Fault(std::string_view key, std::string_view message) {
  const YamlNode::Entry* entry = map_->Find(key);
  FaultAt(entry != nullptr ? entry->line : line_, PathOf(key), message);
}

absl::Status Section::Finish(std::string_view file) {
  ReportUnknownKeys();
  if (faults_.empty()) return absl::OkStatus();
  std::vector<std::string> lines;
  for (const auto& [line, fault] : faults_) {
    if (lines.size() < kMaxReportedFaults) {
      lines.push_back(fmt::format("{}:{}: {}", file, line, fault));
    }
  }
  return InvalidArgument("{}", fmt::join(lines, "\n"));
}

const YamlNode::Entry* Section::Ask(std::string_view key) {
  if (!Contains(known_, key)) known_.emplace_back(key);
  return map_->Find(key);
}

absl::Status Section::Consume(std::string_view key, const YamlNode& node, Consumer consume) {
  if (node.kind == Kind::kNull) return InvalidArgument("it has no value; give one, or remove it");
  if (node.kind != Kind::kScalar) return InvalidArgument("expected one value, not a list or a map");
  WEIR_ASSIGN_OR_RETURN(const std::string expanded, ExpandVariables(node.text, host_));
  const std::string text(absl::StripAsciiWhitespace(expanded));
  root_.texts_[PathOf(key)] += text + "\n";
  absl::Status status = consume(text);
  if (status.ok() || expanded == node.text) return status;
  return absl::InvalidArgumentError(
      absl::StrReplaceAll(status.message(), {{Quote(text), "the value of " + Quote(node.text)}}));
}

std::string Section::PathOf(std::string_view key) const {
  const std::string shown = IsPlainName(key) ? std::string(key) : Quote(key);
  return path_.empty() ? shown : path_ + "." + shown;
}

void Section::FaultAt(int line, std::string_view path, std::string_view message) {
  root_.faults_.emplace(line, fmt::format("{}{}{}", path, path.empty() ? "" : ": ", message));
}

void Section::ReportUnknownKeys() {
  size_t reported = 0;
  for (const YamlNode::Entry& entry : map_->entries) {
    if (Contains(known_, entry.key) || Contains(dismissed_, entry.key)) continue;
    Fault(entry.key, ExplainUnknown(entry.key));
    if (++reported == kMaxReportedFaults) break;
  }
  for (const auto& child : children_) child->ReportUnknownKeys();
}

std::string Section::ExplainUnknown(std::string_view key) const {
  if (AsksForExpiry(key)) {
    return "keys do not expire in this release. A store's `refresh_after` limits how long a cached "
           "copy is trusted before it is loaded again; it deletes nothing";
  }
  if (const Section* home = root_.FindHomeOf(key)) {
    return home == &root_ ? "unknown key here; it belongs at the top level"
                          : fmt::format("unknown key here; it belongs under `{}`", home->path_);
  }
  const Words known(known_.begin(), known_.end());
  if (const std::optional<std::string_view> nearest = Nearest(key, known)) {
    return fmt::format("unknown key; did you mean `{}`?", *nearest);
  }
  return fmt::format("unknown key; the keys here are {}", fmt::join(known, ", "));
}

const Section* Section::FindHomeOf(std::string_view key) const {
  if (Contains(known_, key)) return this;
  for (const auto& child : children_) {
    if (const Section* home = child->FindHomeOf(key)) return home;
  }
  return nullptr;
}

}  // namespace weir::config
