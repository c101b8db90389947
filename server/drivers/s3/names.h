#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "server/store/store.h"

namespace weir::s3 {

// The name of a key's object is the prefix and then the key. A segment that is "." or "..", or that
// ends with ".weir-claim", before any number of "~", gets one more "~". So no two keys share a
// name, nothing on the way can resolve a name out of its prefix, and no key names a claim.
std::string ObjectName(std::string_view prefix, std::string_view key);

// It lies beside the prefix, if there is one, and differs for each prefix and claim.
std::string ClaimName(std::string_view prefix, ClaimId id = kStoreClaim);

// It lies under the prefix, and is no key's object: requests for it show what the server allows.
// Each `tag` gives another name.
std::string ProbeName(std::string_view prefix, std::string_view tag = "");

absl::Status CheckPrefix(std::string_view prefix);

// This says which keys have a name that the server takes.
class NameSchema final : public Schema {
 public:
  // MinIO keeps objects as files, and takes fewer names than S3 does.
  NameSchema(std::string prefix, bool minio) : prefix_(std::move(prefix)), minio_(minio) {}
  // Reads what Describe() gave.
  static std::unique_ptr<Schema> From(const Terms& terms);

  Spelling SpellKey(std::string_view key) const override;
  absl::Status CheckBlocks(BlockRule::By by) const override;
  Terms Describe() const override;

 private:
  const std::string prefix_;
  const bool minio_;
};

}  // namespace weir::s3
