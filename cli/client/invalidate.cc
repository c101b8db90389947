#include "cli/client/commands.h"
#include "cli/common/json.h"

namespace weir::cli {

Outcome Invalidate(Session& session, const KeysArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const uint64_t kept, session.Invalidate(session.Select(arguments.keys)));
  if (session.json()) {
    PrintObject({{"kept", kept}});
  } else if (kept > 0) {
    fmt::print(stderr,
               "weir: note: kept {} dirty {}, since the store does not have the latest write; "
               "run `weir flush`, then invalidate again\n",
               kept, kept == 1 ? "key" : "keys");
  }
  return Exit::kSuccess;
}

}  // namespace weir::cli
