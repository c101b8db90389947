#include "cli/client/commands.h"
#include "cli/common/json.h"

namespace weir::cli {

Outcome Flush(Session& session, const KeysArguments& arguments) {
  WEIR_RETURN_IF_ERROR(session.Flush(session.Select(arguments.keys)));
  if (session.json()) PrintObject(Json::object());
  return Exit::kSuccess;
}

}  // namespace weir::cli
