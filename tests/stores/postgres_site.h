#pragma once

#include <cstdlib>
#include <random>

#include "base/status.h"
#include "server/drivers/postgres/session.h"
#include "server/drivers/postgres/settings.h"
#include "tests/stores/conformance/conformance.h"

namespace weir {

// A new schema in the database that WEIR_TEST_POSTGRES names. tests/e2e/test_postgres.py starts a
// server for that, and runs these tests.
class PostgresSite : public StoreSite {
 public:
  // `columns` are those of its table kv.
  explicit PostgresSite(std::string_view columns) : other_(connector_) {
    EXPECT_EQ(other_.BeginCall(patient_, /*writable=*/true), absl::OkStatus());
    Sql("CREATE SCHEMA " + settings.table.schema);
    Sql("SET search_path = " + settings.table.schema);
    Sql(fmt::format("CREATE TABLE kv({})", columns));
  }

  std::unique_ptr<Store> NewStore() override { return settings.MakeStore(); }

  void RefuseValue(const std::string& value) override {
    Sql(fmt::format("ALTER TABLE kv ADD CHECK (value <> '{}')", value));
  }

  void SetWritesBlocked(bool blocked) override {
    Sql(blocked ? "BEGIN" : "ROLLBACK");
    if (blocked) Sql("LOCK kv, weir_claims IN EXCLUSIVE MODE");
  }

  // Runs a statement as another program would.
  absl::StatusOr<postgres::Result> Try(const postgres::Statement& statement) {
    return other_.Query(statement);
  }

  // Gives every row's first cell, which must be text, followed by a space.
  std::string Sql(const std::string& statement) {
    const absl::StatusOr<postgres::Result> result = Try({statement});
    EXPECT_EQ(result.status(), absl::OkStatus()) << statement;
    std::string cells;
    for (int row = 0; result.ok() && row < result->rows(); ++row)
      cells += result->Text(row, 0) + " ";
    return cells;
  }

  PostgresSettings settings = NewSettings();

 private:
  static PostgresSettings NewSettings() {
    const char* url = std::getenv("WEIR_TEST_POSTGRES");
    if (url == nullptr) throw std::runtime_error("WEIR_TEST_POSTGRES is not set");
    PostgresSettings settings;
    settings.address = postgres::Address::Parse(url).value();
    settings.table.schema = fmt::format("site{}", std::random_device()());
    return settings;
  }

  const CallLimit patient_{kNoDeadline};
  postgres::Connector connector_{settings.address};
  postgres::Session other_;
};

}  // namespace weir
