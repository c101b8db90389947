// peer_load redis|memcached|postgres|postgres-rows|weir-rows[-pipeline] ADDRESS [--FLAG VALUE]...
//
// Sends the load of `weir bench` to another server, with the same flags, checks and JSON report.

#include <span>

#include "base/status.h"
#include "cli/bench/load.h"
#include "tests/benchmarks/peers.h"

namespace weir::bench {
namespace {

constexpr Duration kPeerTimeout = std::chrono::seconds(30);

absl::StatusOr<Options> OptionsIn(std::span<const std::string> words) {
  Arguments arguments;
  for (; !words.empty(); words = words.subspan(2)) {
    const auto flag = std::ranges::find(Flags(), words.front(), &Flag::name);
    if (flag == Flags().end() || words.size() < 2) {
      return InvalidArgument("{} is not a flag with its value", words.front());
    }
    arguments.*flag->value = words[1];
  }
  return ParseOptions(arguments);
}

Connected ConnectTo(const std::string& kind, const std::string& address, const Options& options) {
  if (kind == "postgres" || kind == "postgres-rows") {
    return ConnectToPostgres(address, options.connections, /*rows=*/kind != "postgres");
  }
  if (kind == "weir-rows" || kind == "weir-rows-pipeline") {
    return ConnectToRowStore(address, /*pipeline=*/kind != "weir-rows");
  }
  if (options.batch > 1 && options.reads > 0 && options.reads < 1) {
    return InvalidArgument("a batch must not both read and write");
  }
  if (kind == "redis") return ConnectToRedis(address, options.connections);
  if (kind == "memcached") return ConnectToMemcached(address, options.connections);
  return InvalidArgument("no peer is named {}", kind);
}

absl::Status LoadPeer(std::span<const std::string> words) {
  if (words.size() < 2) return InvalidArgument("give a peer, its address, and flags of weir bench");
  WEIR_ASSIGN_OR_RETURN(const Options options, OptionsIn(words.subspan(2)));
  WEIR_ASSIGN_OR_RETURN(const auto target, ConnectTo(words[0], words[1], options));
  Load load(options, kPeerTimeout, *target);
  WEIR_RETURN_IF_ERROR(load.Prepare());
  WEIR_ASSIGN_OR_RETURN(const Report report, load.Measure());
  cli::PrintObject(report.ToJson());
  if (report.wrong_values.count > 0) return DataLoss("{}", report.wrong_values.first);
  return absl::OkStatus();
}

}  // namespace
}  // namespace weir::bench

int main(int argc, char** argv) {
  const absl::Status status =
      weir::bench::LoadPeer(std::vector<std::string>(argv + 1, argv + argc));
  if (!status.ok()) fmt::print(stderr, "peer_load: {}\n", weir::MessageOf(status));
  return status.ok() ? 0 : 2;
}
