#include "absl/strings/numbers.h"
#include "base/text.h"
#include "cli/client/commands.h"
#include "cli/common/json.h"

namespace weir::cli {

Outcome Incr(Session& session, const IncrArguments& arguments) {
  Operation increment = {.kind = Operation::Kind::kIncrement,
                         .key = arguments.key,
                         .request_id = arguments.request_id};
  if (!absl::SimpleAtoi(arguments.delta, &increment.delta)) {
    return InvalidArgument("N is {}; it must be a whole number that fits in 64 bits",
                           Quote(arguments.delta));
  }
  WEIR_ASSIGN_OR_RETURN(const Result result, session.Execute(increment));
  if (session.json()) {
    PrintObject({{"value", result.number}});
  } else {
    fmt::print("{}\n", result.number);
  }
  return Exit::kSuccess;
}

}  // namespace weir::cli
