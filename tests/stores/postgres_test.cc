#include <gmock/gmock.h>

#include <thread>

#include "base/text.h"
#include "server/drivers/sql/column_type.h"
#include "tests/stores/postgres_site.h"

namespace weir {
namespace {

using absl::OkStatus;
using postgres::Parameter;
using std::nullopt;
using testing::HasSubstr;

constexpr const char* kTextTable = "key text PRIMARY KEY, value text";

std::unique_ptr<StoreSite> NewByteaSite() {
  return std::make_unique<PostgresSite>("key bytea PRIMARY KEY, value bytea");
}

std::unique_ptr<StoreSite> NewCollatedSite() {
  return std::make_unique<PostgresSite>(R"(key text COLLATE "C" PRIMARY KEY, value text)");
}

// Its primary key is in the order of a language, which mixes cases and skips punctuation.
std::unique_ptr<StoreSite> NewSiteWithIndex(const std::string& indexed) {
  auto site = std::make_unique<PostgresSite>(
      R"(key varchar(600) COLLATE "en-x-icu" PRIMARY KEY, value bytea)");
  site->Sql("CREATE INDEX ON kv(" + indexed + ")");
  return site;
}
std::unique_ptr<StoreSite> NewSiteWithCIndex() { return NewSiteWithIndex(R"(key COLLATE "C")"); }
std::unique_ptr<StoreSite> NewPatternSite() { return NewSiteWithIndex("key text_pattern_ops"); }

std::unique_ptr<StoreSite> NewExpiringSite() {
  auto site = std::make_unique<PostgresSite>(
      R"(key text COLLATE "en-x-icu" PRIMARY KEY, value bytea, expires timestamptz)");
  site->settings.expires_column = "expires";
  return site;
}

INSTANTIATE_TEST_SUITE_P(Postgres, StoreConformance,
                         testing::Values(&NewByteaSite, &NewSiteWithCIndex, &NewExpiringSite));
INSTANTIATE_TEST_SUITE_P(Postgres, BlockConformance,
                         testing::Values(&NewByteaSite, &NewCollatedSite, &NewSiteWithCIndex,
                                         &NewPatternSite));

// A site, and a store of it that is open.
struct OpenSite : PostgresSite {
  explicit OpenSite(std::string_view columns, Rows rows = Rows::kOwn) : PostgresSite(columns) {
    settings.rows = rows;
    EXPECT_EQ(store.emplace(NewStore()).Open(), OkStatus());
  }

  void AddTrigger(std::string_view when, std::string_view body, std::string_view options = "") {
    Sql(
        fmt::format("CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql SET search_path FROM "
                    "CURRENT AS $$ BEGIN {} END $$",
                    body));
    Sql(fmt::format("CREATE {} ON kv {} FOR EACH ROW EXECUTE FUNCTION f()", when, options));
  }

  std::optional<BlockingStore> store;
};

void ExpectOnlyBadValuesRefused(OpenSite& site) {
  ASSERT_EQ(site.store->SwapClaim(0, {.epoch = 1}), OkStatus());
  const std::vector items = {Item("d", "4"), Item("b", "bad"), Item("c", "bad"), Item("a", "1"),
                             Item("e", nullopt)};
  const auto outcomes = site.store->Write(items, {Fence::Kind::kEpoch, 1, 9}).value();
  for (size_t i = 0; i < items.size(); ++i) {
    EXPECT_EQ(outcomes.at(i).code(), items[i].value() == "bad" ? absl::StatusCode::kInvalidArgument
                                                               : absl::StatusCode::kOk);
  }
  EXPECT_EQ(site.Sql("SELECT key || value FROM kv ORDER BY key"), "a1 d4 ");
  EXPECT_EQ(site.store->ReadClaim().value()->sequence, 9U);
}

TEST(Postgres, WhatATriggerRefusesOrIgnoresIsOneRecordsAlone) {
  for (const char* action : {"RAISE 'no'", "RAISE SQLSTATE 'ZZ999'", "RETURN NULL", "ASSERT false",
                             "PERFORM 1 / (length(new.value) - 3)"}) {
    SCOPED_TRACE(action);
    OpenSite site(kTextTable);
    site.AddTrigger("TRIGGER t BEFORE INSERT",
                    fmt::format("IF new.value = 'bad' THEN {}; END IF; RETURN new;", action));
    ExpectOnlyBadValuesRefused(site);
  }
}

TEST(Postgres, WhatIsRefusedOnlyAtTheCommitIsOneRecordsAlone) {
  OpenSite keyed(kTextTable);
  keyed.Sql("CREATE TABLE good(value text PRIMARY KEY)");
  keyed.Sql("INSERT INTO good VALUES ('1'), ('4')");
  keyed.Sql("ALTER TABLE kv ADD FOREIGN KEY (value) REFERENCES good INITIALLY DEFERRED");
  ExpectOnlyBadValuesRefused(keyed);

  OpenSite triggered(kTextTable);
  triggered.AddTrigger("CONSTRAINT TRIGGER t AFTER INSERT",
                       "IF new.value = 'bad' THEN RAISE 'no'; END IF; RETURN NULL;",
                       "INITIALLY DEFERRED");
  ExpectOnlyBadValuesRefused(triggered);
}

TEST(Postgres, ARecordWhoseTriggerFailsForNowIsAbortedEvenAlone) {
  std::vector<std::string> actions = {"DELETE FROM nowhere"};
  for (const char* code :
       {"40001", "40P01", "55P03", "57014", "53100", "08006", "57P01", "25006"}) {
    actions.push_back(fmt::format("RAISE SQLSTATE '{}'", code));
  }
  for (const std::string& action : actions) {
    for (const bool deferred : {false, true}) {
      SCOPED_TRACE(action);
      OpenSite site(kTextTable);
      site.AddTrigger(deferred ? "CONSTRAINT TRIGGER t AFTER INSERT" : "TRIGGER t BEFORE INSERT",
                      fmt::format("IF new.key = 'k' THEN {}; END IF; RETURN new;", action),
                      deferred ? "INITIALLY DEFERRED" : "");
      const absl::Status alone = site.store->Put("k", "v");
      EXPECT_TRUE(absl::IsAborted(alone)) << alone;
      EXPECT_THAT(MessageOf(alone), HasSubstr("SQLSTATE"));
      EXPECT_EQ(site.store->Write({Item("k", "v"), Item("other", "v")}).value(),
                (std::vector{alone, OkStatus()}));
      EXPECT_EQ(site.Sql("SELECT key FROM kv"), "other ");
      site.Sql("DROP TRIGGER t ON kv");
      EXPECT_EQ(site.store->Put("k", "v"), OkStatus());
    }
  }
}

// Writes the keys from 0 to `count` - 1, and expects that just each hundredth is stored.
void ExpectOnlyEachHundredthStored(OpenSite& site, int count) {
  std::vector<Item> items;
  for (int key = 0; key < count; ++key) items.emplace_back(std::to_string(key), "new");
  const auto outcomes = site.store->Write(items).value();
  for (int key = 0; key < count; ++key) {
    ASSERT_EQ(outcomes.at(key).code(),
              key % 100 == 0 ? absl::StatusCode::kOk : absl::StatusCode::kAborted);
  }
  EXPECT_EQ(site.Sql("SELECT count(*)::text FROM kv WHERE value = 'new'"),
            fmt::format("{} ", count / 100));
}

TEST(Postgres, ThousandsOfLockedRowsCostAFewStatementsAndHoldUpNoOther) {
  for (const Rows rows : {Rows::kOwn, Rows::kExisting}) {
    OpenSite site("key int PRIMARY KEY, value text", rows);
    site.Sql("INSERT INTO kv SELECT generate_series(0, 3999), 'old'");
    site.Sql("BEGIN");
    site.Sql("SELECT '' FROM kv WHERE key % 100 <> 0 FOR UPDATE");
    ExpectOnlyEachHundredthStored(site, 4000);
    EXPECT_LT((*site.store)->CountRequests().writes, 10U);
    EXPECT_TRUE(absl::IsAborted(site.store->Put("1", "alone")));
  }
}

TEST(Postgres, RowsThatAnotherSessionIsInsertingHoldUpNoOther) {
  OpenSite site("key int PRIMARY KEY, value text");
  site.Sql("BEGIN");
  site.Sql("INSERT INTO kv SELECT n, 'old' FROM generate_series(0, 299) n WHERE n % 100 <> 0");
  ExpectOnlyEachHundredthStored(site, 300);
}

TEST(Postgres, WhatRefusesEveryStatementIsNoRecordsFault) {
  OpenSite site(kTextTable);
  site.Sql("CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$");
  site.Sql("CREATE TRIGGER t BEFORE INSERT ON kv EXECUTE FUNCTION f()");
  EXPECT_TRUE(absl::IsFailedPrecondition(site.store->Write({Item("k", "v")}).status()));
  EXPECT_TRUE(absl::IsFailedPrecondition(site.store->Open(Store::Access::kCheck)));
}

TEST(Postgres, ADroppedClaimTableHasNoClaimAndIsCreatedAgain) {
  OpenSite site(kTextTable);
  ASSERT_EQ(site.store->SwapClaim(0, {.epoch = 1}), OkStatus());
  ASSERT_NE(site.store->ReadClaim().value(), nullopt);
  site.Sql("DROP TABLE weir_claims");
  EXPECT_EQ(site.store->ReadClaim().value(), nullopt);
  EXPECT_TRUE(absl::IsAborted(site.store->Write({}, {Fence::Kind::kEpoch, 1}).status()));
  ASSERT_EQ(site.store->Open(), OkStatus());
  EXPECT_EQ(site.store->SwapClaim(0, {.epoch = 2}), OkStatus());
  EXPECT_EQ(site.Sql("SELECT epoch::text FROM weir_claims"), "2 ");
}

TEST(Postgres, AMissingTableIsNoRecordsFault) {
  OpenSite site(kTextTable);
  site.Sql("ALTER TABLE kv RENAME TO away");
  EXPECT_TRUE(absl::IsFailedPrecondition(site.store->Write({Item("k", "v")}).status()));
  EXPECT_TRUE(absl::IsFailedPrecondition(site.store->Load({"k"}).status()));
  site.Sql("ALTER TABLE away RENAME TO kv");
  EXPECT_EQ(site.store->Put("k", "v"), OkStatus());
}

TEST(Postgres, AWriteThatIsSkippedCountsOnlyIfTheTableHoldsItAlready) {
  OpenSite site(kTextTable);
  site.Sql(
      "CREATE TRIGGER same BEFORE UPDATE ON kv FOR EACH ROW "
      "EXECUTE FUNCTION suppress_redundant_updates_trigger()");
  site.AddTrigger("TRIGGER t BEFORE DELETE", "RETURN NULL;");
  EXPECT_EQ(site.store->Put("k", "v"), OkStatus());
  EXPECT_EQ(site.store->Put("k", "v"), OkStatus());
  EXPECT_TRUE(absl::IsInvalidArgument(site.store->Put("k", nullopt)));
}

void AwaitOneWaitingFor(PostgresSite& site, const std::string& lock) {
  const Time deadline = SteadyNow() + std::chrono::seconds(30);
  while (site.Sql("SELECT locktype FROM pg_locks WHERE NOT granted") != lock + " ") {
    ASSERT_LT(SteadyNow(), deadline) << "nobody waits for " << lock;
    std::this_thread::yield();
  }
}

TEST(Postgres, ADeleteThatAnotherSessionGetsToFirstIsNotRefused) {
  OpenSite site(kTextTable);
  EXPECT_EQ(site.store->Put("k", "v"), OkStatus());
  site.Sql("BEGIN");
  site.Sql("DELETE FROM kv");
  const std::jthread writer([&] { EXPECT_EQ(site.store->Put("k", nullopt), OkStatus()); });
  AwaitOneWaitingFor(site, "transactionid");
  site.Sql("COMMIT");
}

// The trigger holds up the commit.
TEST(Postgres, NoWriteBeginsWhileAnEarlierCommitMayStillLand) {
  OpenSite site(kTextTable);
  site.AddTrigger("CONSTRAINT TRIGGER t AFTER INSERT",
                  "PERFORM pg_advisory_xact_lock(19); RETURN NULL;", "INITIALLY DEFERRED");
  site.Sql("SELECT pg_advisory_lock(19)");
  site.store->timeout = std::chrono::milliseconds(150);
  EXPECT_TRUE(absl::IsUnavailable(site.store->Write({Item("k", "late")}).status()));
  site.store->timeout = std::chrono::seconds(30);
  std::atomic<bool> deleted = false;
  std::jthread writer([&] { deleted = site.store->Put("k", nullopt).ok(); });
  while (!deleted && site.Sql("SELECT count(*)::text FROM pg_locks WHERE NOT granted") != "2 ") {
    std::this_thread::yield();
  }
  site.Sql("SELECT pg_advisory_unlock(19)");
  writer.join();
  site.Sql("SELECT pg_advisory_lock(19)");
  EXPECT_TRUE(deleted);
  EXPECT_EQ(site.store->Get("k"), nullopt);
}

TEST(Postgres, ALoadSendsNoValueBeyondItsByteLimit) {
  OpenSite site(kTextTable);
  ASSERT_TRUE(site.store->Write({Item("a", "123"), Item("b", "456"), Item("c", "789")}).ok());
  EXPECT_EQ(site.store->Load({"none", "a", "b", "c"}, 4).value().size(), 3U);
}

TEST(Postgres, ABlockOfIntegersHasOnlyWhatTheColumnHolds) {
  OpenSite site("key smallint PRIMARY KEY, value text");
  site.Sql("INSERT INTO kv VALUES (0, 'v'), (-1, 'v'), (7, NULL), (32767, 'v')");
  const auto keys_of = [&](const Block& block) {
    const Store::BlockItems found = site.store->LoadBlock(block).value();
    std::string keys = found.complete ? "" : "incomplete";
    for (const Item& item : found.items) keys += item.key();
    return keys;
  };
  EXPECT_EQ(keys_of({"", 0, 64}), "0");
  EXPECT_EQ(keys_of({"-", 0, 64}), "-1");
  EXPECT_EQ(keys_of({"", 32760, 64}), "32767");
  EXPECT_EQ(keys_of({"row:", 0, 64}), "");
}

// Each is the sample with a few characters changed to ones that matter to some type.
std::string Mutate(std::string text, std::mt19937& random) {
  static constexpr char kAlphabet[] = "00112356999+-:. TZeEfF{}[]\",\\ud\0\x80\xC3\xA9\xED\xF4";
  for (size_t changes = 1 + random() % 2; changes > 0; --changes) {
    const size_t at = random() % (text.size() + 1);
    const size_t removed = random() % 3 == 0 ? 0 : 1;
    text.replace(at, removed, random() % 4 == 0 ? 0 : 1,
                 kAlphabet[random() % (sizeof kAlphabet - 1)]);
  }
  return text;
}

struct TypeCase {
  std::string type;
  std::vector<std::string> good;
  std::vector<std::string> bad;
};

std::vector<TypeCase> TypeCases() {
  const auto nested = [](size_t depth) {
    return std::string(depth, '[') + std::string(depth, ']');
  };
  return {{"text",
           {"", "a\u00e9\ud7ff\U0010ffff"},
           {{'a', 0}, "\xC0\x80", "\xED\xA0\x80", "\xF4\x90\x80\x80"}},
          {"varchar(3)", {"\u00e9\u00e9\u00e9", "ab "}, {"abcd", "abc "}},
          {"smallint", {"32767", "-32768", "+007", "-0"}, {"32768", "", "+-1", "1.0", "0x1"}},
          {"integer", {"2147483647", "-2147483648"}, {"2147483648", "-2147483649"}},
          {"bigint", {"9223372036854775807", "-9223372036854775808"}, {"9223372036854775808"}},
          {"uuid",
           {"A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11", "{a0eebc999c0b4ef8bb6d6bb9bd380a11}",
            "a0ee-bc99-9c0b-4ef8-bb6d-6bb9-bd38-0a11"},
           {"a0eebc999c0b4ef8bb6d6bb9bd380a11-", "{", "{}"}},
          {"jsonb",
           {R"({"a": [1, -0.5e-999, 1E308], "\u0001": null})", R"("\ud83d\ude00\u00e9")", " true ",
            nested(500), "0e999"},
           {"",
            R"("\u0000")",
            R"({"\u0000": 1})",
            R"("\ud83d")",
            "1e-99999",
            "\xEF\xBB\xBF[]",
            {'1', 0},
            nested(100'000),
            "0." + std::string(20'000, '1'),
            "{} {}"}},
          {"timestamptz",
           {"2024-02-29T23:59:59.999999999+15:59", "0001-01-01 00:00:00+00", "9999-12-31t23:59:59z",
            "1900-02-28T00:00:00-0330", "-infinity"},
           {"2023-02-29T00:00:00Z", "0000-01-01T00:00:00Z", "2024-01-01T00:00:00", "now",
            "2024-01-01T00:00:00+16:00", "2024-01-01T00:00:00+01:"}}};
}

// Whatever the schema accepts, the server takes; and the server spells it as the schema does.
void ExpectServerAgrees(OpenSite& site, const std::string& type, const std::string& value) {
  const Schema& schema = (*site.store)->GetSchema();
  const Schema::Spelling spelling = schema.SpellValue(value);
  if (!spelling.ok()) return;
  const std::string own = spelling->value_or(value);
  EXPECT_EQ(schema.SpellValue(own).value(), nullopt);
  const auto taken = site.Try({fmt::format("SELECT $1::{}::text", type), {Parameter::Text(value)}});
  ASSERT_EQ(taken.status(), OkStatus()) << Quote(value);
  EXPECT_TRUE(schema.RewritesValues() || taken->Text(0, 0) == own) << Quote(value);
}

TEST(Postgres, TheSchemaAcceptsOnlyWhatTheServerTakes) {
  std::mt19937 random(5);
  for (const auto& [type, good, bad] : TypeCases()) {
    SCOPED_TRACE(type);
    OpenSite site("key text PRIMARY KEY, value " + type);
    const Schema& schema = (*site.store)->GetSchema();
    for (const std::string& value : bad)
      EXPECT_FALSE(schema.SpellValue(value).ok()) << Quote(value);
    for (const std::string& value : good) {
      ASSERT_EQ(schema.SpellValue(value).status(), OkStatus());
      EXPECT_EQ(site.store->Put("k", schema.SpellValue(value)->value_or(value)), OkStatus());
      ExpectServerAgrees(site, type, value);
      for (int i = 0; i < 1500; ++i) ExpectServerAgrees(site, type, Mutate(value, random));
    }
  }
}

TEST(TimestampSpelling, TakesNothingAfterOrInsideTheOffset) {
  using std::string_literals::operator""s;
  const std::string time = "2030-01-31 12:00:00";
  EXPECT_EQ(sql::SpellTimestamp(time + "+0530", 1).value(), "2030-01-31T06:30:00Z");
  for (const std::string& offset :
       {""s, "Z "s, "Z\0z"s, "+05\0"s, "+05:"s, "+05:3"s, "+05:30:10"s, "+053010"s, "+16"s}) {
    EXPECT_TRUE(absl::IsInvalidArgument(sql::SpellTimestamp(time + offset, 1).status())) << offset;
  }
}

}  // namespace
}  // namespace weir
