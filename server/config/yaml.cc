#include "server/config/yaml.h"

#include <iconv.h>
#include <yaml-cpp/eventhandler.h>

#include <algorithm>
#include <map>
#include <sstream>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "base/status.h"
#include "base/text.h"

namespace weir::config {
namespace {

constexpr size_t kMaxDepth = 16;
// This counts keys and values, and an alias as all that it stands for.
constexpr size_t kMaxNodes = 10'000;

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

// yaml-cpp reads UTF-16 too, but Normalize() must see the characters first. Text that cannot be
// converted comes back as it is.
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

// Enforces the limits before a tree is built. It throws, which is the only way to stop the parser.
class LimitCheck final : public YAML::EventHandler {
  using Mark = const YAML::Mark&;
  using Text = const std::string&;
  using Anchor = YAML::anchor_t;
  using Style = YAML::EmitterStyle::value;

  void OnDocumentStart(Mark mark) override {
    // yaml-cpp gives empty documents without end at a stray comma.
    if (std::exchange(start_, mark.pos) == mark.pos) {
      throw YAML::Exception(mark, "this is not valid YAML");
    }
    sizes_.clear();
  }
  void OnDocumentEnd() override {}
  void OnNull(Mark mark, Anchor anchor) override { Count(mark, sizes_[anchor] = 1); }
  void OnScalar(Mark mark, Text, Anchor anchor, Text) override { OnNull(mark, anchor); }
  void OnAlias(Mark mark, Anchor anchor) override {
    if (!sizes_.contains(anchor)) throw YAML::Exception(mark, "an alias is inside its own anchor");
    Count(mark, sizes_[anchor]);
  }
  void OnSequenceStart(Mark mark, Text, Anchor anchor, Style) override { Open(mark, anchor); }
  void OnMapStart(Mark mark, Text, Anchor anchor, Style) override { Open(mark, anchor); }
  void OnSequenceEnd() override { OnMapEnd(); }
  void OnMapEnd() override {
    sizes_[open_.back().first] = nodes_ - open_.back().second;
    open_.pop_back();
  }

  void Open(Mark mark, Anchor anchor) {
    if (open_.size() == kMaxDepth) {
      throw YAML::Exception(mark, fmt::format("nesting is deeper than {} levels", kMaxDepth));
    }
    open_.emplace_back(anchor, nodes_);
    Count(mark, 1);
  }

  void Count(Mark mark, size_t nodes) {
    if ((nodes_ += nodes) <= kMaxNodes) return;
    throw YAML::Exception(
        mark,
        fmt::format("with its aliases expanded, the file has over {} keys and values", kMaxNodes));
  }

  int start_ = -1;
  size_t nodes_ = 0;
  std::vector<std::pair<Anchor, size_t>> open_;  // Each has the count of nodes before it.
  std::map<Anchor, size_t> sizes_;
};

// Unmasks variables, refuses tags and repeated keys, and merges, none of which yaml-cpp does.
// A YAML::Node is a reference, so this changes the tree.
void Resolve(YAML::Node node) {
  if (node.IsScalar()) {
    if (node.Tag().size() > 1 && node.Tag().starts_with('!')) {
      throw YAML::Exception(node.Mark(),
                            "tags mean nothing here; quote a value that starts with !");
    }
    node = absl::StrReplaceAll(node.Scalar(), {{kMaskedOpen, "{"}, {kMaskedClose, "}"}});
  }
  if (node.IsSequence()) std::for_each(node.begin(), node.end(), Resolve);
  if (!node.IsMap()) return;

  std::map<std::string, int> lines;
  for (const auto& entry : node) {
    const YAML::Node& key = entry.first;
    if (!key.IsScalar()) throw YAML::Exception(key.Mark(), "a key must be a plain word");
    Resolve(key);
    if (const auto [first, is_new] = lines.emplace(key.Scalar(), LineOf(key)); !is_new) {
      throw YAML::Exception(key.Mark(), fmt::format("{} is given twice; first on line {}",
                                                    Quote(key.Scalar()), first->second));
    }
    Resolve(entry.second);
  }
  if (!lines.contains("<<")) return;

  // A map's own keys win over merged ones, and an earlier source over a later one.
  const YAML::Node merged = node["<<"];
  node.remove("<<");
  using Nodes = std::vector<YAML::Node>;
  for (const YAML::Node& source : merged.IsSequence() ? merged.as<Nodes>() : Nodes{merged}) {
    if (!source.IsMap()) throw YAML::Exception(node.Mark(), "<< merges only maps");
    for (const auto& entry : source) {
      if (lines.emplace(entry.first.Scalar(), 0).second) {
        node.force_insert(entry.first, entry.second);
      }
    }
  }
}

YAML::Node LoadDocument(const std::string& text) {
  std::istringstream stream(text);
  LimitCheck check;
  for (YAML::Parser parser(stream); parser.HandleNextDocument(check);) continue;
  YAML::Node root;
  for (const YAML::Node& document : YAML::LoadAll(text)) {
    if (document.IsNull()) continue;
    if (!root.IsNull()) {
      throw YAML::Exception(document.Mark(),
                            "a second document starts here; check the indentation and `---`");
    }
    root.reset(document);
  }
  Resolve(root);
  return root;
}

// Gives the number of the first line that matches once its comment is left out, or 0.
int FindLine(const std::string& text, bool (*matches)(std::string_view line)) {
  std::istringstream lines(text);
  int number = 1;
  for (std::string line; std::getline(lines, line); ++number) {
    if (matches(std::string_view(line).substr(0, line.find('#')))) return number;
  }
  return 0;
}

// This is an error outside [] and {}, for which yaml-cpp has many words.
bool IsIndentedByTab(std::string_view line) {
  const size_t content = line.find_first_not_of(" \t");
  return content != std::string_view::npos && line.find('\t') < content;
}

// It comes with text copied from a page, cannot be seen, and is a letter to YAML.
bool HasNoBreakSpace(std::string_view line) {
  return line.find("\u00A0") != std::string_view::npos;
}

}  // namespace

absl::StatusOr<YAML::Node> ParseYaml(std::string_view text, std::string_view file) {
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
    return LoadDocument(normal);
  } catch (const YAML::ParserException& error) {
    if (const int line = FindLine(normal, IsIndentedByTab);
        line != 0 && line <= error.mark.line + 1) {
      return InvalidArgument("{}:{}: YAML is indented with spaces, not tabs", file, line);
    }
    return InvalidArgument(
        "{}:{}: this is not valid YAML ({}); check indentation, quotes and colons", file,
        error.mark.line + 1, Printable(error.msg));
  } catch (const YAML::Exception& error) {
    return InvalidArgument("{}:{}: {}", file, error.mark.line + 1, error.msg);
  }
}

}  // namespace weir::config
