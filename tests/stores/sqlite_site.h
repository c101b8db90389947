#pragma once

#include <sqlite3.h>

#include <filesystem>
#include <map>

#include "base/posix_file_system.h"
#include "base/status.h"
#include "server/drivers/sqlite/settings.h"
#include "tests/base/temporary_folder.h"
#include "tests/stores/conformance/conformance.h"

namespace weir {

// This is a SQLite file in a new folder.
class SqliteSite : public StoreSite {
 public:
  SqliteSite() { settings.rows = Rows::kOwn; }
  ~SqliteSite() override { Disconnect(); }

  std::unique_ptr<Store> NewStore() override { return settings.MakeStore(); }

  void RefuseValue(const std::string& value) override {
    for (const char* event : {"INSERT", "UPDATE"}) {
      Sql(
          fmt::format("CREATE TRIGGER no_{0} BEFORE {0} ON kv WHEN CAST(new.value AS TEXT) = '{1}' "
                      "BEGIN SELECT RAISE(ABORT, 'no'); END",
                      event, value));
    }
  }

  void SetWritesBlocked(bool blocked) override { Sql(blocked ? "BEGIN EXCLUSIVE" : "ROLLBACK"); }

  // Runs statements as another program would. Gives every cell, each followed by a space.
  std::string Sql(const std::string& statements) {
    if (other_ == nullptr) sqlite3_open(path.c_str(), &other_);
    std::string cells;
    const auto collect = [](void* all, int count, char** row, char** /*names*/) {
      for (int i = 0; i < count; ++i) static_cast<std::string*>(all)->append(row[i]).append(" ");
      return 0;
    };
    EXPECT_EQ(sqlite3_exec(other_, statements.c_str(), collect, &cells, nullptr), SQLITE_OK)
        << sqlite3_errmsg(other_);
    return cells;
  }

  void Disconnect() { sqlite3_close(std::exchange(other_, nullptr)); }

  std::map<std::string, std::string> Files() const {
    PosixFileSystem files;
    std::map<std::string, std::string> contents;
    for (const auto& file : std::filesystem::directory_iterator(folder.path())) {
      contents[file.path()] = ReadWholeFile(files, file.path()).value();
    }
    return contents;
  }

  const TemporaryFolder folder;
  const std::string path = folder / "store.db";
  SqliteSettings settings{path};

 private:
  sqlite3* other_ = nullptr;
};

}  // namespace weir
