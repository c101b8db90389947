#include <gmock/gmock.h>
#include <sqlite3.h>
#include <unistd.h>

#include <fstream>
#include <future>
#include <map>

#include "tests/stores/sqlite_site.h"

namespace weir {
namespace {

namespace fs = std::filesystem;
using absl::OkStatus;
using std::nullopt;
using testing::HasSubstr;
using Access = Store::Access;

std::unique_ptr<StoreSite> NewSqliteSite() { return std::make_unique<SqliteSite>(); }

INSTANTIATE_TEST_SUITE_P(Sqlite, StoreConformance, testing::Values(&NewSqliteSite),
                         [](const auto& /*info*/) { return "File"; });
INSTANTIATE_TEST_SUITE_P(Sqlite, BlockConformance, testing::Values(&NewSqliteSite),
                         [](const auto& /*info*/) { return "File"; });

class SqliteTest : public testing::Test, public SqliteSite {
 protected:
  BlockingStore store_{NewStore()};
};

TEST_F(SqliteTest, CreatesItsFolderAndAPlainTableInWalMode) {
  BlockingStore nested(SqliteSettings(folder / "a/b/c.db").MakeStore());
  EXPECT_EQ(nested.Open(), OkStatus());
  ASSERT_EQ(store_.Open(), OkStatus());
  EXPECT_EQ(store_.Put("k", ""), OkStatus());
  EXPECT_EQ(Sql("PRAGMA journal_mode; SELECT typeof(key), typeof(value) FROM kv"),
            "wal blob blob ");
}

TEST_F(SqliteTest, KeysOfAnyBytesStayApart) {
  ASSERT_EQ(store_.Open(), OkStatus());
  const std::vector<std::string> keys = {"a", {'a', 0}, {'a', 0, 'b'}, {0}, "\xff", "\xfe"};
  for (const std::string& key : keys) EXPECT_EQ(store_.Put(key, key), OkStatus());
  for (const std::string& key : keys) EXPECT_EQ(store_.Get(key), key);
}

TEST_F(SqliteTest, RowsThatPeopleInsertedAreFoundUpdatedAndDeleted) {
  ASSERT_EQ(store_.Open(), OkStatus());
  Sql("INSERT INTO kv VALUES ('text', 'hello'), (7, 42), ('null', NULL)");
  EXPECT_EQ(store_.Get("text"), "hello");
  EXPECT_EQ(store_.Get("7"), "42");
  EXPECT_EQ(store_.Get("007"), nullopt);
  EXPECT_EQ(store_.Get("null"), nullopt);
  ASSERT_TRUE(store_.Write({Item("text", "1"), Item("7", "2"), Item("null", "3")}).ok());
  EXPECT_EQ(Sql("SELECT key, value FROM kv ORDER BY key"), "7 2 null 3 text 1 ");
  ASSERT_TRUE(store_.Write({Item("text", nullopt), Item("7", nullopt)}).ok());
  EXPECT_EQ(Sql("SELECT key FROM kv"), "null ");
}

TEST_F(SqliteTest, AKeyThatWasInsertedAgainAsTextEndsInOneRow) {
  ASSERT_EQ(store_.Open(), OkStatus());
  EXPECT_EQ(store_.Put("k", "first"), OkStatus());
  Sql("REPLACE INTO kv VALUES ('k', 'second')");
  EXPECT_EQ(store_.Get("k"), "second");
  EXPECT_EQ(store_.Put("k", "third"), OkStatus());
  EXPECT_EQ(Sql("SELECT typeof(key), value FROM kv"), "text third ");
}

TEST_F(SqliteTest, ABlockHasEachKeyOnceHoweverItWasInserted) {
  ASSERT_EQ(store_.Open(), OkStatus());
  ASSERT_TRUE(store_.Write({Item("-1", "blob"), Item("a:1", "old"), Item("a:2", "old")}).ok());
  Sql("INSERT INTO kv VALUES ('a:1', 'new'), ('a:2', NULL), ('a:3', 'text'), (-2, 'integer')");
  const auto rows_of = [&](const Block& block) {
    const Store::BlockItems found = store_.LoadBlock(block).value();
    std::string rows = found.complete ? "" : "incomplete ";
    for (const Item& item : found.items) rows += fmt::format("{}={} ", item.key(), item.value());
    return rows;
  };
  EXPECT_EQ(rows_of({"a:"}), "a:1=new a:3=text ");
  EXPECT_EQ(rows_of({"a:", 0, 8}), "a:1=new a:3=text ");
  EXPECT_EQ(rows_of({"-", 0, 8}), "-1=blob -2=integer ");
  EXPECT_EQ(rows_of({"-"}), "incomplete -1=blob ");
}

TEST_F(SqliteTest, ADroppedColumnIsAnErrorAndNotAValue) {
  ASSERT_EQ(store_.Open(), OkStatus());
  EXPECT_EQ(store_.Put("k", "v"), OkStatus());
  Sql("ALTER TABLE kv RENAME value TO away");
  EXPECT_THAT(MessageOf(store_.Load({"k"}).status()), HasSubstr("no such column"));
}

TEST_F(SqliteTest, TextColumnsGetText) {
  Sql("CREATE TABLE kv(key TEXT PRIMARY KEY, value TEXT, note TEXT DEFAULT 'kept') STRICT");
  ASSERT_EQ(store_.Open(), OkStatus());
  EXPECT_EQ(store_.Put("k", "1"), OkStatus());
  EXPECT_EQ(store_.Put("k", "2"), OkStatus());
  EXPECT_EQ(Sql("SELECT note FROM kv WHERE key = 'k' AND value = '2'"), "kept ");
}

TEST(Sqlite, EveryKindOfRefusalIsOneRecordsAlone) {
  const std::string table = "CREATE TABLE kv(key BLOB PRIMARY KEY, value BLOB";
  const auto trigger = [&](const char* when, const char* action) {
    return fmt::format(
        "{}); CREATE TRIGGER t {} INSERT ON kv WHEN length(new.value) > 1 BEGIN SELECT {}; END",
        table, when, action);
  };
  for (const std::string& schema :
       {table + " CHECK (length(value) = 1))", table + " CHECK (json(CAST(value AS TEXT)) > ''))",
        trigger("BEFORE", "RAISE(ROLLBACK, 'no')"), trigger("AFTER", "RAISE(FAIL, 'no')"),
        trigger("BEFORE", "RAISE(IGNORE)"),
        trigger("BEFORE", "zeroblob(length(new.value) * 1e9)")}) {
    SCOPED_TRACE(schema);
    SqliteSite site;
    site.Sql(schema);
    BlockingStore store(site.NewStore());
    ASSERT_EQ(store.Open(), OkStatus());
    ASSERT_EQ(store.SwapClaim(0, {.epoch = 1}), OkStatus());
    const std::vector items = {Item("a", "1"), Item("b", "bad"), Item("c", "bad"), Item("d", "4")};
    const auto outcomes = store.Write(items, {Fence::Kind::kEpoch, 1, 9}).value();
    for (size_t i = 0; i < items.size(); ++i) {
      EXPECT_EQ(absl::IsInvalidArgument(outcomes.at(i)), items[i].value() == "bad") << outcomes[i];
    }
    EXPECT_EQ(site.Sql("SELECT * FROM kv; SELECT sequence FROM weir_claims"), "a 1 d 4 9 ");
  }
}

// The code of each outcome, as "OK ABORTED ".
template <typename Outcomes>
std::string CodesOf(const Outcomes& outcomes) {
  std::string codes;
  for (const auto& outcome : outcomes) {
    if constexpr (requires { outcome.status(); }) {
      codes += absl::StatusCodeToString(outcome.status().code()) + " ";
    } else {
      codes += absl::StatusCodeToString(outcome.code()) + " ";
    }
  }
  return codes;
}

TEST_F(SqliteTest, ARecordWhoseTriggerIsBrokenFailsAloneAndMayBeStoredLater) {
  ASSERT_EQ(store_.Open(), OkStatus());
  EXPECT_EQ(store_.Put("b", "old"), OkStatus());
  Sql("CREATE TRIGGER t AFTER DELETE ON kv BEGIN INSERT INTO gone VALUES (1); END");
  const auto outcomes = store_.Write({Item("a", "1"), Item("b", nullopt), Item("c", "3")}).value();
  EXPECT_EQ(CodesOf(outcomes), "OK ABORTED OK ");
  EXPECT_THAT(MessageOf(outcomes.at(1)), HasSubstr("gone"));
  EXPECT_EQ(Sql("SELECT * FROM kv ORDER BY key"), "a 1 b old c 3 ");
  BlockingStore other(NewStore());
  ASSERT_EQ(other.Open(Access::kCheck), OkStatus());
  EXPECT_THAT(other->Caveats(), testing::Contains(HasSubstr("no Delete can be stored")));
  Sql("CREATE TABLE gone(x)");
  EXPECT_EQ(store_.Put("b", nullopt), OkStatus());
}

int rows_tried = 0;

int AddTriedFunction(sqlite3* handle, char** /*error*/, const void* /*routines*/) {
  const auto count = [](sqlite3_context*, int, sqlite3_value**) { ++rows_tried; };
  return sqlite3_create_function(handle, "tried", 0, SQLITE_UTF8, nullptr, count, nullptr, nullptr);
}

// The second half of the batch repeats the values of the first. A rollback forgets the first half,
// so one pass over the batch finds only one of them.
TEST(Sqlite, ManyRefusalsCostWorkInProportionToTheBatch) {
  sqlite3_auto_extension(reinterpret_cast<void (*)()>(&AddTriedFunction));
  for (const char* conflict : {"ABORT", "ROLLBACK"}) {
    SqliteSite site;
    site.Sql(
        fmt::format("CREATE TABLE kv(key BLOB PRIMARY KEY, value BLOB UNIQUE ON CONFLICT {});"
                    "CREATE TRIGGER t BEFORE INSERT ON kv BEGIN SELECT tried(); END",
                    conflict));
    BlockingStore store(site.NewStore());
    ASSERT_EQ(store.Open(), OkStatus());
    std::vector<Item> items;
    for (int i = 0; i < 400; ++i) items.emplace_back(std::to_string(i), std::to_string(i % 200));
    rows_tried = 0;
    const auto outcomes = store.Write(items).value();
    EXPECT_LE(rows_tried, 3 * 400) << conflict;
    for (int i = 0; i < 400; ++i) EXPECT_EQ(absl::IsInvalidArgument(outcomes.at(i)), i >= 200) << i;
    EXPECT_EQ(site.Sql("SELECT count(*), sum(key = value) FROM kv"), "200 200 ");
  }
  sqlite3_reset_auto_extension();
}

TEST_F(SqliteTest, ARowThatCannotBeReadFailsOnlyItsKey) {
  Sql("CREATE TABLE kv(key BLOB PRIMARY KEY, document TEXT);"
      "INSERT INTO kv VALUES ('k:1', '[1]'), ('k:2', 'no JSON'), ('k:3', '[3]');"
      "ALTER TABLE kv ADD value AS (json_extract(document, '$[0]'))");
  ASSERT_EQ(store_.Open(Access::kRead), OkStatus());
  const Store::LoadedKeys loaded = store_.Load({"k:1", "k:2", "k:3"}).value();
  EXPECT_EQ(CodesOf(loaded), "OK FAILED_PRECONDITION OK ");
  EXPECT_EQ(loaded.at(2)->value(), "3");
  EXPECT_FALSE(store_.LoadBlock({"k:"}).value().complete);
}

TEST_F(SqliteTest, ADamagedPageFailsOnlyTheKeysOnIt) {
  Sql("PRAGMA page_size = 4096; CREATE TABLE kv(key BLOB PRIMARY KEY, value BLOB);"
      "INSERT INTO kv VALUES ('a', zeroblob(3000)), ('b', zeroblob(3000)), ('c', zeroblob(3000))");
  Disconnect();
  // The last page holds the last row alone.
  std::fstream(path).seekp(-4096, std::ios::end) << "damage";
  ASSERT_EQ(store_.Open(), OkStatus());
  EXPECT_EQ(CodesOf(store_.Load({"c", "a"}).value()), "FAILED_PRECONDITION OK ");
  const std::string value(3000, 'v');
  EXPECT_EQ(CodesOf(store_.Write({Item("c", value), Item("a", value)}).value()), "ABORTED OK ");
  EXPECT_EQ(store_.Get("a"), value);
}

TEST_F(SqliteTest, ADroppedClaimTableHoldsNoClaim) {
  ASSERT_EQ(store_.Open(), OkStatus());
  ASSERT_EQ(store_.SwapClaim(0, {.epoch = 1}), OkStatus());
  EXPECT_NE(store_.ReadClaim().value(), nullopt);
  Sql("DROP TABLE weir_claims");
  EXPECT_EQ(store_.ReadClaim().value(), nullopt);
  EXPECT_TRUE(absl::IsAborted(store_.Write({Item("k", "v")}, {Fence::Kind::kEpoch, 1}).status()));
  EXPECT_EQ(store_.SwapClaim(0, {.epoch = 2}), OkStatus());
}

// total_changes() counts what its own connection has changed, so two would give a number twice.
TEST_F(SqliteTest, StoresOfOneFileTakeTurnsAtOneConnection) {
  Sql("CREATE TABLE seen(changes)");
  for (const char* table : {"a", "b"}) {
    Sql(
        fmt::format("CREATE TABLE {0}(key BLOB PRIMARY KEY, value BLOB); CREATE TRIGGER t{0} AFTER "
                    "INSERT ON {0} BEGIN INSERT INTO seen VALUES (total_changes()); END",
                    table));
  }
  fs::create_symlink(path, folder / "link.db");
  const auto fill = [](const std::string& file, const char* table) {
    SqliteSettings settings(file);
    settings.table.name = table;
    auto store = std::make_unique<BlockingStore>(settings.MakeStore());
    EXPECT_EQ(store->Open(), OkStatus());
    for (int i = 0; i < 20; ++i) EXPECT_EQ(store->Put(std::to_string(i), "v"), OkStatus());
    return store;
  };
  auto first = std::async(std::launch::async, fill, path, "a");
  const auto second = fill(folder / "link.db", "b");
  first.get().reset();
  EXPECT_EQ(second->Put("last", "v"), OkStatus());
  EXPECT_EQ(Sql("SELECT count(DISTINCT changes) FROM seen"), "41 ");
}

TEST_F(SqliteTest, CheckpointsKeepTheLogShort) {
  ASSERT_EQ(store_.Open(), OkStatus());
  for (char i = 0; i < 16; ++i) EXPECT_EQ(store_.Put("k", std::string(1 << 20, i)), OkStatus());
  EXPECT_LT(fs::file_size(path + "-wal"), 8U << 20);
}

TEST_F(SqliteTest, ADeleteThatATriggerIgnoresIsRefused) {
  ASSERT_EQ(store_.Open(), OkStatus());
  EXPECT_EQ(store_.Put("k", "v"), OkStatus());
  Sql("CREATE TRIGGER t BEFORE DELETE ON kv BEGIN SELECT RAISE(IGNORE); END");
  EXPECT_TRUE(absl::IsInvalidArgument(store_.Put("k", nullopt)));
}

TEST_F(SqliteTest, AMissingTableIsNoRecordsFault) {
  ASSERT_EQ(store_.Open(), OkStatus());
  EXPECT_EQ(store_.Put("k", "1"), OkStatus());
  Sql("ALTER TABLE kv RENAME TO away");
  EXPECT_THAT(MessageOf(store_.Write({Item("k", "2")}).status()), HasSubstr("no such table"));
  EXPECT_FALSE(store_.Load({"k"}).ok());
  Sql("ALTER TABLE away RENAME TO kv");
  EXPECT_EQ(store_.Put("k", "2"), OkStatus());
}

TEST_F(SqliteTest, AStatementThatNeverEndsIsInterrupted) {
  ASSERT_EQ(store_.Open(), OkStatus());
  Sql("CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) "
      "SELECT count(*) FROM n;"
      "CREATE TRIGGER t BEFORE INSERT ON kv WHEN length(new.key) > 1 BEGIN SELECT * FROM endless; "
      "END");
  const Duration patient = std::exchange(store_.timeout, std::chrono::milliseconds(50));
  EXPECT_TRUE(absl::IsUnavailable(store_.Write({Item("slow", "v")}).status()));
  store_.timeout = patient;
  EXPECT_EQ(store_.Put("k", "v"), OkStatus());
  store_.timeout = std::chrono::seconds(2);
  EXPECT_EQ(CodesOf(store_.Write({Item("a", "1"), Item("slow", "v"), Item("b", "2")}).value()),
            "OK ABORTED OK ");
  EXPECT_EQ(Sql("SELECT key FROM kv ORDER BY key"), "a b k ");
}

TEST_F(SqliteTest, NothingIsWrittenWhileThePathNamesAnotherFileOrNone) {
  ASSERT_EQ(store_.Open(), OkStatus());
  for (const std::string& file : {path, path + "-wal"}) {
    fs::rename(file, folder / "away");
    EXPECT_THAT(MessageOf(store_.Write({Item("k", "v")}).status()),
                HasSubstr("deleted or replaced"));
    fs::copy(folder / "away", file);
    EXPECT_TRUE(absl::IsUnavailable(store_.Write({Item("k", "v")}).status()));
    EXPECT_TRUE(absl::IsUnavailable(store_.Load({"k"}).status()));
    EXPECT_TRUE(absl::IsUnavailable(store_.ReadClaim().status()));
    fs::rename(folder / "away", file);
    EXPECT_EQ(store_.Put("k", "v"), OkStatus());
  }
}

TEST(Sqlite, ATableThatCouldLoseOrMixKeysIsRefused) {
  const std::map<std::string, std::string> causes = {
      {"CREATE TABLE kv(key BLOB, value BLOB)", "UNIQUE"},
      {"CREATE TABLE kv(key BLOB, value BLOB, PRIMARY KEY (key, value))", "UNIQUE"},
      {"CREATE TABLE kv(key TEXT COLLATE NOCASE PRIMARY KEY, value BLOB)", "collation"},
      {"CREATE TABLE kv(key NUMERIC PRIMARY KEY, value BLOB)", "7.0"},
      {"CREATE TABLE kv(key ANY PRIMARY KEY, value BLOB)", "7.0"},
      {"CREATE TABLE kv(key BLOB PRIMARY KEY, data BLOB)", "column `value`"},
      {"PRAGMA encoding = 'UTF-16'; CREATE TABLE t(x)", "UTF-8"},
      {"CREATE TABLE weir_claims(x)", "claim_table"}};
  for (const auto& [schema, cause] : causes) {
    SqliteSite site;
    site.Sql(schema);
    for (const Access access : {Access::kCheck, Access::kWrite}) {
      const absl::Status status = BlockingStore(site.NewStore()).Open(access);
      EXPECT_TRUE(absl::IsFailedPrecondition(status)) << schema;
      EXPECT_THAT(MessageOf(status), HasSubstr(cause));
    }
  }
}

void ExpectNotWritable(SqliteSite& site, const std::string& cause) {
  for (const Access access : {Access::kCheck, Access::kWrite}) {
    const absl::Status status = BlockingStore(site.NewStore()).Open(access);
    EXPECT_FALSE(absl::IsUnavailable(status)) << status;
    EXPECT_THAT(MessageOf(status), HasSubstr(cause));
  }
}

TEST(Sqlite, ATableThatNoWritebackCouldReachIsRefused) {
  const std::string table = "CREATE TABLE kv(key BLOB PRIMARY KEY, value BLOB";
  const std::string claims =
      "CREATE TABLE weir_claims(target, partition_index, format, lineage, journal, started, epoch, "
      "sequence, layout, released";
  const std::map<std::string, std::string> causes = {
      {table + ", x NOT NULL)", "has no default"},
      {table + ", x NOT NULL DEFAULT null)", "has no default"},
      {table + " AS (key))", "is generated"},
      {table + ", x DEFAULT (of_the_application()))", "of_the_application"},
      {table + "); CREATE TRIGGER t AFTER INSERT ON kv BEGIN DELETE FROM gone; END", "gone"},
      {table + "); CREATE TRIGGER t AFTER UPDATE ON kv BEGIN SELECT unknown(); END", "unknown"},
      {"CREATE VIEW kv AS SELECT 'k' AS key, 'v' AS value", "A view"},
      {"CREATE VIRTUAL TABLE kv USING fts5(key, value)", "virtual"},
      {claims + ")", "cannot write the `claim_table`"},
      {claims + ", x NOT NULL, PRIMARY KEY (target, partition_index))", "weir_claims.x"}};
  for (const auto& [schema, cause] : causes) {
    SCOPED_TRACE(schema);
    SqliteSite site;
    site.Sql(schema);
    ExpectNotWritable(site, cause);
  }
}

TEST_F(SqliteTest, AFileThatSqliteWillOnlyReadIsRefused) {
  Sql("CREATE TABLE kv(key BLOB PRIMARY KEY, value BLOB)");
  Disconnect();
  // This byte is the version of the format that a writer must know.
  std::fstream(path).seekp(18) << '\3';
  ExpectNotWritable(*this, "readonly");
}

TEST_F(SqliteTest, AFileOrFolderWithoutWritePermissionIsRefused) {
  ASSERT_EQ(store_.Open(), OkStatus());
  const std::vector<std::string> files = {folder.path(), path, path + "-wal", path + "-shm"};
  const bool root = ::geteuid() == 0;
  for (const std::string& denied : files) {
    for (const std::string& file : files) {
      fs::permissions(file, fs::perms(file == denied ? 0555 : 0777));
    }
    // Permissions do not bind root.
    ASSERT_TRUE(!root || ::setresuid(65534, 65534, 0) == 0);
    ExpectNotWritable(*this, "cannot write to " + denied);
    ASSERT_TRUE(!root || ::setresuid(0, 0, 0) == 0);
  }
}

TEST_F(SqliteTest, AFileThatIsNoDatabaseIsLeftAlone) {
  std::ofstream(path) << std::string(4096, 'x');
  const auto before = Files();
  EXPECT_THAT(MessageOf(store_.Open()), HasSubstr("not a database"));
  EXPECT_EQ(Files(), before);
}

TEST_F(SqliteTest, AClaimOfALaterFormatIsNotTouched) {
  ASSERT_EQ(store_.Open(), OkStatus());
  ASSERT_EQ(store_.SwapClaim(0, {.epoch = 1}), OkStatus());
  Sql("UPDATE weir_claims SET format = 2");
  EXPECT_THAT(MessageOf(store_.SwapClaim(1, {.epoch = 2})), HasSubstr("format 2"));
  EXPECT_THAT(MessageOf(BlockingStore(NewStore()).Open()), HasSubstr("format 2"));
}

TEST_F(SqliteTest, ALockedDatabaseIsWorthOpeningAgain) {
  SetWritesBlocked(true);
  const Duration patient = std::exchange(store_.timeout, std::chrono::milliseconds(50));
  EXPECT_TRUE(absl::IsUnavailable(store_.Open()));
  SetWritesBlocked(false);
  store_.timeout = patient;
  EXPECT_EQ(store_.Open(), OkStatus());
}

TEST_F(SqliteTest, CheckingAndReadingCreateAndChangeNothing) {
  const auto expect_unchanged = [&](bool readable) {
    Disconnect();
    const auto before = Files();
    for (const Access access : {Access::kCheck, Access::kRead}) {
      BlockingStore store(NewStore());
      const bool opens = access == Access::kCheck || readable;
      EXPECT_EQ(store.Open(access).ok(), opens);
      EXPECT_EQ(store.ReadClaim().ok(), opens);
      EXPECT_FALSE(store.Write({Item("k", "v")}).ok());
    }
    EXPECT_TRUE(Files() == before);
  };
  expect_unchanged(false);
  Sql("CREATE TABLE other(x)");
  expect_unchanged(false);
  ASSERT_EQ(BlockingStore(NewStore()).Open(), OkStatus());
  expect_unchanged(true);
}

}  // namespace
}  // namespace weir
