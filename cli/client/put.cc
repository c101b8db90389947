#include "base/small_file.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/client/commands.h"
#include "cli/common/json.h"

namespace weir::cli {
namespace {

absl::StatusOr<std::string> ReadStandardInput() {
  absl::StatusOr<std::string> bytes = ReadSmallFile(stdin, "standard input", kMaxValueBytes);
  if (!bytes.ok() || bytes->size() <= kMaxValueBytes) return bytes;
  return InvalidArgument("standard input has more than {}, the highest limits.max_value",
                         FormatBytes(kMaxValueBytes));
}

Operation PutOf(const PutArguments& arguments, std::string_view value) {
  Operation put = {.kind = Operation::Kind::kPut,
                   .key = arguments.key,
                   .value = value,
                   .flush = arguments.flush,
                   .request_id = arguments.request_id};
  if (arguments.if_absent) put.condition = Operation::Condition::kIfAbsent;
  if (arguments.if_value) {
    put.condition = Operation::Condition::kIfValue;
    put.expected = *arguments.if_value;
  }
  return put;
}

}  // namespace

Outcome Put(Session& session, const PutArguments& arguments) {
  WEIR_ASSIGN_OR_RETURN(const std::string value,
                        arguments.value == "-" ? ReadStandardInput() : arguments.value);
  WEIR_ASSIGN_OR_RETURN(const Result result, session.Execute(PutOf(arguments, value)));
  if (session.json()) {
    PrintObject({{"applied", result.applied}});
  } else if (!result.applied) {
    fmt::print(stderr, "weir: not applied: {} {}\n", Quote(arguments.key),
               arguments.if_absent ? "has a value" : "does not have the value of --if-value");
  }
  return result.applied ? Exit::kSuccess : Exit::kNegative;
}

}  // namespace weir::cli
