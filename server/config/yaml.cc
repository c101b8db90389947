#include "server/config/yaml.h"

#include <iconv.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <algorithm>
#include <map>
#include <optional>
#include <sstream>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_replace.h"
#include "base/status.h"
#include "base/text.h"

namespace weir::config {
namespace {

using Node = std::shared_ptr<const YamlNode>;
using Kind = YamlNode::Kind;

// Inside [] and {}, YAML takes the braces of ${NAME} for its own. So while it parses, they are
// swapped for these noncharacters.
constexpr const char* kMaskedOpen = "\uFDD0";
constexpr const char* kMaskedClose = "\uFDD1";

std::string MaskVariables(std::string_view text) {
  std::string masked;
  for (size_t open = 0; (open = text.find("${")) != std::string_view::npos;) {
    masked.append(text.substr(0, open));
    text.remove_prefix(open + 2);
    const size_t length =
        std::ranges::find_if(text, [](char c) { return !absl::ascii_isalnum(c) && c != '_'; }) -
        text.begin();
    if (text.substr(length).starts_with('}')) {
      masked += fmt::format("${}{}{}", kMaskedOpen, text.substr(0, length), kMaskedClose);
      text.remove_prefix(length + 1);
    } else {
      masked += "${";
    }
  }
  return masked.append(text);
}

std::string Unmask(const std::string& text) {
  return absl::StrReplaceAll(text, {{kMaskedOpen, "{"}, {kMaskedClose, "}"}});
}

// Text that cannot be converted comes back as it is.
std::string ToUtf8(std::string text) {
  if (!text.starts_with("\xFF\xFE") && !text.starts_with("\xFE\xFF")) return text;
  iconv_t converter = ::iconv_open("UTF-8", "UTF-16");
  if (reinterpret_cast<intptr_t>(converter) == -1) return text;
  std::string converted(text.size() * 2, '\0');
  char* in = text.data();
  char* out = converted.data();
  size_t in_left = text.size();
  size_t out_left = converted.size();
  ::iconv(converter, &in, &in_left, &out, &out_left);
  ::iconv_close(converter);
  converted.resize(converted.size() - out_left);
  return in_left == 0 ? converted : text;
}

std::string Normalize(std::string_view text) {
  std::string normal =
      absl::StrReplaceAll(ToUtf8(std::string(text)), {{"\r\n", "\n"}, {"\r", "\n"}});
  // yaml-cpp misses a quote that is never closed if the file ends with a new line, and takes all
  // the settings after it for one value.
  absl::StripTrailingAsciiWhitespace(&normal);
  return MaskVariables(normal);
}

// Builds the tree from the parser's events. It throws, as that is the only way to stop the parser.
class Builder final : public YAML::EventHandler {
 public:
  Node root() const { return root_; }

  void OnDocumentStart(const YAML::Mark& /*mark*/) override { anchors_.clear(); }
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    Finish({.mark = mark, .anchor = anchor});
  }

  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    if (tag.size() > 1 && tag.starts_with('!')) {
      throw YAML::Exception(mark, "tags mean nothing here; quote a value that starts with !");
    }
    Finish(
        {.node = {.kind = Kind::kScalar, .text = Unmask(value)}, .mark = mark, .anchor = anchor});
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    if (!anchors_.contains(anchor))
      throw YAML::Exception(mark, "an alias is inside its own anchor");
    Add(anchors_[anchor], mark);
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    Begin(Kind::kList, mark, anchor);
  }
  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    Begin(Kind::kMap, mark, anchor);
  }
  void OnSequenceEnd() override { End(); }
  void OnMapEnd() override { End(); }

 private:
  struct Unfinished {
    YamlNode node;
    YAML::Mark mark;
    YAML::anchor_t anchor = YAML::NullAnchor;
  };

  void Begin(Kind kind, const YAML::Mark& mark, YAML::anchor_t anchor) {
    if (open_.size() == kMaxDepth) {
      throw YAML::Exception(mark, fmt::format("nesting is deeper than {} levels", kMaxDepth));
    }
    open_.push_back({{.kind = kind}, mark, anchor});
  }

  void End() {
    Unfinished last = std::move(open_.back());
    open_.pop_back();
    if (last.node.Find("<<") != nullptr) Merge(last.node, last.mark);
    Finish(std::move(last));
  }

  // A map's own keys win over merged ones, and an earlier source over a later one.
  static void Merge(YamlNode& map, const YAML::Mark& mark) {
    const YamlNode::Entry merge = *map.Find("<<");
    std::erase_if(map.entries, [](const auto& entry) { return entry.key == "<<"; });
    const bool several = merge.value->kind == Kind::kList;
    for (const auto& source : several ? merge.value->entries : std::vector{merge}) {
      if (source.value->kind != Kind::kMap) throw YAML::Exception(mark, "<< merges only maps");
      for (const auto& entry : source.value->entries) {
        if (map.Find(entry.key) == nullptr) map.entries.push_back(entry);
      }
    }
  }

  void Finish(Unfinished finished) {
    const Node node = std::make_shared<const YamlNode>(std::move(finished.node));
    if (finished.anchor != YAML::NullAnchor) anchors_[finished.anchor] = node;
    Add(node, finished.mark);
  }

  void Add(const Node& node, const YAML::Mark& mark) {
    if (open_.empty()) return SetRoot(node, mark);
    YamlNode& parent = open_.back().node;
    parent.nodes += node->nodes;
    if (parent.nodes > kMaxNodes) {
      throw YAML::Exception(
          mark, fmt::format("with its aliases expanded, the file has over {} keys and values",
                            kMaxNodes));
    }
    if (parent.kind == Kind::kList) {
      parent.entries.push_back({.line = mark.line + 1, .value = node});
    } else if (!parent.entries.empty() && parent.entries.back().value == nullptr) {
      parent.entries.back().value = node;
    } else {
      AddKey(parent, *node, mark);
    }
  }

  static void AddKey(YamlNode& map, const YamlNode& key, const YAML::Mark& mark) {
    if (key.kind != Kind::kScalar) throw YAML::Exception(mark, "a key must be a plain word");
    if (const YamlNode::Entry* first = map.Find(key.text)) {
      throw YAML::Exception(
          mark, fmt::format("{} is given twice; first on line {}", Quote(key.text), first->line));
    }
    map.entries.push_back({.key = key.text, .line = mark.line + 1});
  }

  void SetRoot(const Node& node, const YAML::Mark& mark) {
    // yaml-cpp gives empty documents without end at a stray comma.
    if (last_document_ == mark.pos) throw YAML::Exception(mark, "this is not valid YAML");
    last_document_ = mark.pos;
    if (node->kind == Kind::kNull) return;
    if (root_->kind != Kind::kNull) {
      throw YAML::Exception(mark, "a second document starts here; check the indentation and `---`");
    }
    root_ = node;
  }

  Node root_ = std::make_shared<const YamlNode>();
  std::optional<int> last_document_;
  std::vector<Unfinished> open_;
  std::map<YAML::anchor_t, Node> anchors_;
};

// The number of the first line that matches once its comment is left out; or 0.
int FindLine(const std::string& text, bool (*matches)(std::string_view line)) {
  std::istringstream lines(text);
  int number = 1;
  for (std::string line; std::getline(lines, line); ++number) {
    if (matches(std::string_view(line).substr(0, line.find('#')))) return number;
  }
  return 0;
}

// An error outside [] and {}, for which yaml-cpp has many words.
bool IsIndentedByTab(std::string_view line) {
  const size_t content = line.find_first_not_of(" \t");
  return content != std::string_view::npos && line.find('\t') < content;
}

// It comes with text copied from a page, cannot be seen, and is a letter to YAML.
bool HasNoBreakSpace(std::string_view line) {
  return line.find("\u00A0") != std::string_view::npos;
}

}  // namespace

const YamlNode::Entry* YamlNode::Find(std::string_view key) const {
  const auto found = std::ranges::find(entries, key, &Entry::key);
  return found == entries.end() ? nullptr : &*found;
}

absl::StatusOr<Node> ParseYaml(std::string_view text, std::string_view file) {
  if (text.size() > kMaxFileBytes) {
    return InvalidArgument("{}:1: the file is larger than {} bytes", file, kMaxFileBytes);
  }
  const std::string normal = Normalize(text);
  if (normal.find('\0') != std::string::npos) {
    return InvalidArgument("{}:1: the file is not text; save it as UTF-8", file);
  }
  if (const int line = FindLine(normal, HasNoBreakSpace); line != 0) {
    return InvalidArgument("{}:{}: replace the no-break space (U+00A0) with a plain one", file,
                           line);
  }
  try {
    std::istringstream stream(normal);
    YAML::Parser parser(stream);
    Builder builder;
    while (parser.HandleNextDocument(builder)) continue;
    return builder.root();
  } catch (const YAML::ParserException& error) {
    if (const int line = FindLine(normal, IsIndentedByTab);
        line != 0 && line <= error.mark.line + 1) {
      return InvalidArgument("{}:{}: YAML is indented with spaces, not tabs", file, line);
    }
    return InvalidArgument(
        "{}:{}: this is not valid YAML ({}); check indentation, quotes and colons", file,
        error.mark.line + 1, absl::CHexEscape(error.msg));
  } catch (const YAML::Exception& error) {
    return InvalidArgument("{}:{}: {}", file, error.mark.line + 1, error.msg);
  }
}

}  // namespace weir::config
