#include "cli/client/commands.h"
#include "cli/common/json.h"

namespace weir::cli {

Outcome Delete(Session& session, const KeyArguments& arguments) {
  WEIR_RETURN_IF_ERROR(
      session.Execute({.kind = Operation::Kind::kDelete, .key = arguments.key}).status());
  if (session.json()) PrintObject(Json::object());
  return Exit::kSuccess;
}

}  // namespace weir::cli
