#pragma once

#include <memory>
#include <string>

#include "server/stores/grpc/plug_in.h"
#include "server/stores/remote/claim_slot.h"

namespace weir::plug_in {

// A plug-in that has been reached, and so what it can hold.
class Opened final : public Schema {
 public:
  Opened(std::shared_ptr<grpc::Channel> channel, Description description, std::string claim_key)
      : channel(std::move(channel)), description(description), claim_key(std::move(claim_key)) {}
  // From Describe(), and good only for spelling.
  static std::unique_ptr<Schema> From(const Terms& terms);

  Spelling SpellKey(std::string_view key) const override;
  Spelling SpellValue(std::string_view value) const override;
  absl::Status CheckBlocks(BlockRule::By by) const override;
  absl::Status CheckPartitionClaims() const override;
  Terms Describe() const override;

  // Whose value is the claim, if the plug-in keeps none of its own.
  std::string KeyOf(ClaimId id) const;

  const std::shared_ptr<grpc::Channel> channel;
  const Description description;
  const std::string claim_key;
};

// The calls of Store, in terms of a plug-in's. Its claim is the plug-in's own, or else the value of
// `claim_key`. Used by one thread at a time.
class Session final : public ClaimSlot {
 public:
  // `opened` must outlive it.
  explicit Session(const Opened& opened) : opened_(opened), stub_(opened.channel) {}

  Store::Loaded Load(std::span<const std::string> keys, size_t max_bytes, const CallLimit& limit);
  Store::LoadedBlock LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                               const CallLimit& limit);
  Store::Written Write(std::span<const Item> items, const Fence& fence, const CallLimit& limit);

  uint64_t calls() const { return stub_.calls(); }

 private:
  absl::StatusOr<Seen> Read(ClaimId id, const CallLimit& limit) override;
  absl::Status Replace(ClaimId id, const Seen& seen, const std::string& bytes,
                       const CallLimit& limit) override;

  Store::Written WriteInParts(std::span<const Item> items, const Fence& fence,
                              const CallLimit& limit);
  Store::Written WriteHalves(std::span<const Item> items, const Fence& fence,
                             const CallLimit& limit);
  Store::Written WriteOnce(std::span<const Item> items, const Fence& fence, const CallLimit& limit);

  const Opened& opened_;
  Stub stub_;
};

}  // namespace weir::plug_in
