#include "server/metrics/metrics.h"

#include <gmock/gmock.h>

#include <asio/ip/tcp.hpp>
#include <atomic>
#include <sstream>

#include "base/status.h"

namespace weir {
namespace {

using std::chrono::seconds;
using testing::HasSubstr;

std::string Scrape(const MetricsServer& server) {
  asio::ip::tcp::iostream stream("127.0.0.1",
                                 server.Address().substr(server.Address().find(':') + 1));
  stream << "GET /metrics HTTP/1.0\r\n\r\n" << std::flush;
  std::ostringstream page;
  page << stream.rdbuf();
  return page.str();
}

std::string PageOf(const Readings& readings) {
  return Scrape(*MetricsServer::Start("127.0.0.1:0", [&] { return readings; }).value());
}

void ExpectLines(const std::string& page, const std::vector<std::string>& lines) {
  for (const std::string& line : lines) EXPECT_THAT(page, HasSubstr("\nweir_" + line + "\n"));
}

TEST(Metrics, EachFieldHasItsOwnSeries) {
  const StoreStats store{.name = "s",
                         .mode = "write_back",
                         .priced = true,
                         .hits = 1,
                         .misses = 2,
                         .loads = 3,
                         .writebacks = {4, 5},
                         .writes_absorbed = 6,
                         .writes_refused = 7,
                         .evictions = 8,
                         .read_cost = 9.5,
                         .write_cost = 10,
                         .uncached_read_cost = 11,
                         .uncached_write_cost = 12,
                         .items = 13,
                         .dirty_items = 14,
                         .dirty_bytes = 15,
                         .rejected_items = 16,
                         .oldest_dirty_age = seconds(17),
                         .read_requests = 18,
                         .write_requests = 19,
                         .errors = 20,
                         .regressions = 21,
                         .up = false,
                         .claim_lost = true};
  const Stats stats{.stores = {store},
                    .uptime = seconds(22),
                    .memory_bytes = 23,
                    .memory_limit = 24,
                    .journal_bytes = 25,
                    .journal_limit = 26,
                    .journal_syncs = 27,
                    .journal_errors = 28,
                    .journal_compacted_bytes = 29,
                    .journal_trouble = "full"};
  ExpectLines(PageOf({.version = "1.2", .serving = true, .stats = stats}),
              {R"(build_info{version="1.2"} 1)",
               "serving 1",
               R"(store_info{store="s",mode="write_back",priced="true"} 1)",
               R"(hits_total{store="s",tier="memory"} 1)",
               R"(misses_total{store="s"} 2)",
               R"(store_loads_total{store="s"} 3)",
               R"(writebacks_total{store="s",reason="eviction"} 4)",
               R"(writebacks_total{store="s",reason="age"} 5)",
               R"(writes_absorbed_total{store="s"} 6)",
               R"(writes_refused_total{store="s"} 7)",
               R"(evictions_total{store="s"} 8)",
               R"(store_cost_total{store="s",op="read"} 9.5)",
               R"(store_cost_total{store="s",op="write"} 10)",
               R"(uncached_cost_total{store="s",op="read"} 11)",
               R"(uncached_cost_total{store="s",op="write"} 12)",
               R"(items{store="s"} 13)",
               R"(dirty_items{store="s"} 14)",
               R"(dirty_bytes{store="s"} 15)",
               R"(rejected_items{store="s"} 16)",
               R"(oldest_dirty_age_seconds{store="s"} 17)",
               R"(max_dirty_age_seconds{store="s"} +Inf)",
               R"(store_requests_total{store="s",op="read"} 18)",
               R"(store_requests_total{store="s",op="write"} 19)",
               R"(store_errors_total{store="s"} 20)",
               R"(store_regressions_total{store="s"} 21)",
               R"(store_up{store="s"} 0)",
               R"(store_claim_lost{store="s"} 1)",
               "uptime_seconds 22",
               "memory_bytes 23",
               "memory_limit_bytes 24",
               "journal_bytes 25",
               "journal_limit_bytes 26",
               "journal_syncs_total 27",
               "journal_errors_total 28",
               "journal_compacted_bytes_total 29",
               "journal_up 0"});
}

TEST(Metrics, RequestsAreCountedByCodeInCumulativeBuckets) {
  RequestStats gets{.store = "s", .op = "get"};
  gets.outcomes = {{absl::StatusCode::kOk, 2}, {absl::StatusCode::kUnavailable, 1}};
  for (const int duration : {1, 5, 60}) gets.durations.Observe(seconds(duration));
  ExpectLines(PageOf({.requests = {gets}}),
              {R"(requests_total{store="s",op="get",code="OK"} 2)",
               R"(requests_total{store="s",op="get",code="UNAVAILABLE"} 1)",
               R"(request_duration_seconds_bucket{store="s",op="get",le="0.5"} 0)",
               R"(request_duration_seconds_bucket{store="s",op="get",le="10"} 2)",
               R"(request_duration_seconds_bucket{store="s",op="get",le="+Inf"} 3)",
               R"(request_duration_seconds_count{store="s",op="get"} 3)",
               R"(request_duration_seconds_sum{store="s",op="get"} 66)"});
}

TEST(Metrics, EachScrapeTakesNewReadings) {
  std::atomic<bool> serving = false;
  const auto server =
      MetricsServer::Start("127.0.0.1:0", [&] { return Readings{.serving = serving}; }).value();
  ExpectLines(Scrape(*server), {"serving 0"});
  serving = true;
  ExpectLines(Scrape(*server), {"serving 1"});
}

TEST(Metrics, AnAddressInUseIsNamed) {
  const auto first = MetricsServer::Start("127.0.0.1:0", [] { return Readings(); }).value();
  const auto second = MetricsServer::Start(first->Address(), [] { return Readings(); });
  EXPECT_THAT(MessageOf(second.status()), HasSubstr(first->Address()));
}

}  // namespace
}  // namespace weir
