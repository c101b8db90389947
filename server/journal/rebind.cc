#include "server/journal/rebind.h"

#include "base/status.h"
#include "base/text.h"
#include "server/journal/segment_writer.h"

namespace weir::journal {

absl::Status Rebind(FileSystem& files, const Recovery& recovery, const Binding& binding) {
  SegmentWriter writer(files, recovery, recovery.layout().journal, kMaxSegmentBytes);
  writer.Bind(binding);
  return writer.Commit("", recovery.last_sequence(), /*sync=*/true);
}

absl::StatusOr<uint64_t> DiscardWrites(FileSystem& files, const std::string& data_dir,
                                       std::string_view store) {
  WEIR_ASSIGN_OR_RETURN(const auto recovery, Recovery::Scan(files, data_dir, {}));
  const auto found = recovery->stores().find(store);
  if (found == recovery->stores().end() || recovery->layout().segments.empty()) {
    return InvalidArgument("the journal knows no store {}", Quote(store));
  }
  Binding binding = found->second.binding.value_or(Binding{.store = store});
  binding.discarded_through = recovery->last_sequence();
  WEIR_RETURN_IF_ERROR(Rebind(files, *recovery, binding));
  return found->second.writes;
}

}  // namespace weir::journal
