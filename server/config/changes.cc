#include "server/config/changes.h"

#include <algorithm>
#include <set>

namespace weir {
namespace {

// A path stands for the keys below it, too.
std::vector<std::string> ReloadablePaths(const Config& before, const Config& after) {
  std::vector<std::string> paths = {"log.level", "memory.size", "memory.max_dirty",
                                    "memory.block_share", "memory.admission"};
  if (before.cache.flash && after.cache.flash) paths.emplace_back("flash.admission");
  for (const StoreConfig& store : before.stores) {
    const std::string& name = store.options.name;
    const auto same = [&](const StoreConfig& other) {
      return MayRetune(store.options, other.options);
    };
    if (std::none_of(after.stores.begin(), after.stores.end(), same)) continue;
    for (const char* key : {"cost", "max_dirty_age", "refresh_after"}) {
      paths.push_back("stores." + name + "." + key);
    }
  }
  return paths;
}

// A store that is only named, with no key of its own, is a setting too.
Config::Texts TextsOf(const Config& config) {
  Config::Texts texts = config.texts;
  for (const StoreConfig& store : config.stores) texts["stores." + store.options.name];
  return texts;
}

}  // namespace

ConfigChanges ChangesBetween(const Config& before, const Config& after) {
  const Config::Texts was = TextsOf(before);
  const Config::Texts is = TextsOf(after);
  std::vector<std::pair<std::string, std::string>> differing;
  std::set_symmetric_difference(was.begin(), was.end(), is.begin(), is.end(),
                                std::back_inserter(differing));
  std::set<std::string> changed;
  for (const auto& [path, text] : differing) changed.insert(path);

  const std::vector<std::string> reloadable = ReloadablePaths(before, after);
  ConfigChanges changes;
  for (const std::string& path : changed) {
    const auto covers = [&](const std::string& top) { return (path + ".").starts_with(top + "."); };
    const bool live = std::any_of(reloadable.begin(), reloadable.end(), covers);
    (live ? changes.reloadable : changes.needing_restart).push_back(path);
  }
  return changes;
}

}  // namespace weir
