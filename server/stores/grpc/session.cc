#include "server/stores/grpc/session.h"

#include <algorithm>
#include <charconv>
#include <set>

#include "base/status.h"
#include "base/text.h"

namespace weir::plug_in {
namespace {

// Of a request's bytes: what one key or item adds to its own, and what all else may take.
constexpr size_t kFraming = 16;
constexpr size_t kEnvelope = 4096;

constexpr std::string_view kPartitionKeyInfix = ".partition-";

size_t RoomIn(const Description& description) { return description.max_request_bytes - kEnvelope; }

size_t BytesOf(std::span<const Item> items) {
  size_t bytes = 0;
  for (const Item& item : items) bytes += kFraming + item.key().size() + item.value().size();
  return bytes;
}

bool Holds(const Block& block, std::string_view key) {
  if (!key.starts_with(block.prefix)) return false;
  if (!block.numbered()) return true;
  uint64_t number = 0;
  std::from_chars(key.data() + block.prefix.size(), key.data() + key.size(), number);
  const uint64_t index = number - block.first;
  return number >= block.first && index < block.count && key == block.KeyAt(index);
}

std::string BytesOf(const ClaimSlot::Seen& seen) { return seen ? seen->bytes : ""; }

}  // namespace

Schema::Spelling Opened::SpellKey(std::string_view key) const {
  if (description.claims || !key.starts_with(claim_key)) return std::nullopt;
  const std::string_view rest = key.substr(claim_key.size());
  if (!rest.empty() && !rest.starts_with(kPartitionKeyInfix)) return std::nullopt;
  return InvalidArgument("it is the store's `claim_key`, or that of a partition");
}

Schema::Spelling Opened::SpellValue(std::string_view value) const {
  const size_t most = RoomIn(description) - kFraming - kMaxKeyBytes;
  if (value.size() <= most) return std::nullopt;
  return InvalidArgument("the plug-in's max_request_bytes leaves room for a value of {} bytes",
                         most);
}

absl::Status Opened::CheckBlocks(BlockRule::By /*by*/) const {
  if (description.blocks) return absl::OkStatus();
  return FailedPrecondition("the plug-in has no range read: its Describe does not set `blocks`");
}

absl::Status Opened::CheckPartitionClaims() const {
  if (!description.claims || description.partition_claims) return absl::OkStatus();
  return FailedPrecondition(
      "the plug-in keeps only one claim: `partitions` needs its Describe to set "
      "`partition_claims`");
}

std::unique_ptr<Schema> Opened::From(const Terms& terms) {
  const Description description{.claims = NumberIn(terms, "claims") != 0,
                                .max_request_bytes = NumberIn(terms, "max_request_bytes")};
  return std::make_unique<Opened>(nullptr, description, TextIn(terms, "claim_key"));
}

Schema::Terms Opened::Describe() const {
  return {{"kind", "grpc"},
          {"claims", description.claims ? "1" : "0"},
          {"claim_key", claim_key},
          {"max_request_bytes", std::to_string(description.max_request_bytes)}};
}

std::string Opened::KeyOf(ClaimId id) const {
  if (id == kStoreClaim) return claim_key;
  return fmt::format("{}{}{}", claim_key, kPartitionKeyInfix, id - ClaimOfPartition(0));
}

Store::Loaded Session::Load(std::span<const std::string> keys, size_t max_bytes,
                            const CallLimit& limit) {
  size_t count = 0;
  for (size_t bytes = 0; count < keys.size(); ++count) {
    bytes += kFraming + keys[count].size();
    if (bytes > RoomIn(opened_.description)) break;
  }
  Store::Loaded loaded = stub_.Load(keys.first(count), max_bytes, limit);
  WEIR_RETURN_IF_ERROR(AsUnavailable(loaded.status()));
  return loaded;
}

Store::LoadedBlock Session::LoadBlock(const Block& block, size_t max_items, size_t max_bytes,
                                      const CallLimit& limit) {
  const Store::LoadedBlock sent = stub_.LoadBlock(block, max_items, max_bytes, limit);
  WEIR_RETURN_IF_ERROR(AsUnavailable(sent.status()));
  Store::BlockItems kept{.complete = sent->complete};
  std::set<std::string_view> keys;
  size_t bytes = 0;
  for (const Item& item : sent->items) {
    if (!item.found() || !Holds(block, item.key()) || !opened_.SpellKey(item.key()).ok()) continue;
    if (!keys.insert(item.key()).second) {
      return Unavailable("LoadBlock gave {} twice", Quote(item.key()));
    }
    bytes += item.value().size();
    if (kept.items.size() == max_items || bytes > max_bytes) {
      kept.complete = false;
      break;
    }
    kept.items.push_back(item);
  }
  return kept;
}

Store::Written Session::Write(std::span<const Item> items, const Fence& fence,
                              const CallLimit& limit) {
  if (opened_.description.claims) return WriteInParts(items, fence, limit);
  return WriteBetweenChecks(
      fence, [&] { return WriteInParts(items, Fence(), limit); }, limit);
}

// Halves a batch that is too large, or that is refused as a whole.
Store::Written Session::WriteInParts(std::span<const Item> items, const Fence& fence,
                                     const CallLimit& limit) {
  if (items.size() > 1 && BytesOf(items) > RoomIn(opened_.description)) {
    return WriteHalves(items, fence, limit);
  }
  if (items.size() == 1) {
    // It may have been accepted while the plug-in took more.
    const absl::Status fits = opened_.SpellValue(items[0].value()).status();
    if (!fits.ok()) return std::vector{fits};
  }
  Store::Written written = WriteOnce(items, fence, limit);
  if (!absl::IsInvalidArgument(written.status()) || items.empty()) return written;
  return items.size() == 1 ? std::vector{written.status()} : WriteHalves(items, fence, limit);
}

Store::Written Session::WriteHalves(std::span<const Item> items, const Fence& fence,
                                    const CallLimit& limit) {
  const size_t half = items.size() / 2;
  WEIR_ASSIGN_OR_RETURN(auto outcomes, WriteInParts(items.first(half), fence, limit));
  const Store::Written rest = WriteInParts(items.subspan(half), fence, limit);
  if (rest.ok()) outcomes.insert(outcomes.end(), rest->begin(), rest->end());
  outcomes.resize(items.size(), AsUnavailable(rest.status()));
  return outcomes;
}

Store::Written Session::WriteOnce(std::span<const Item> items, const Fence& fence,
                                  const CallLimit& limit) {
  std::optional<ClaimChange> change;
  if (fence.kind != Fence::Kind::kNone) {
    WEIR_ASSIGN_OR_RETURN(const Passage passage, PassFence(fence, limit));
    change = {BytesOf(passage.seen), passage.replacement.value_or(BytesOf(passage.seen)),
              fence.claim};
  }
  Store::Written written = stub_.Write(items, change, limit);
  const absl::Status& status = written.status();
  if (status.ok() || absl::IsInvalidArgument(status)) return written;
  return change && absl::IsAborted(status) ? status : AsUnavailable(status);
}

absl::StatusOr<ClaimSlot::Seen> Session::Read(ClaimId id, const CallLimit& limit) {
  const std::string key = opened_.KeyOf(id);
  absl::StatusOr<std::string> bytes;
  if (opened_.description.claims) {
    bytes = stub_.ReadClaim(id, limit);
  } else if (const Store::Loaded loaded = stub_.Load({&key, 1}, 0, limit); loaded.ok()) {
    bytes = std::string(loaded->front()->value());
  } else {
    bytes = Annotate(loaded.status(), "cannot read the `claim_key`");
  }
  WEIR_RETURN_IF_ERROR(AsUnavailable(bytes.status()));
  return bytes->empty() ? Seen() : Text{*std::move(bytes)};
}

// Without the plug-in's help, the claim can only be looked at just before it is replaced.
absl::Status Session::Replace(ClaimId id, const Seen& seen, const std::string& bytes,
                              const CallLimit& limit) {
  if (opened_.description.claims) {
    const absl::Status status =
        stub_.Write({}, ClaimChange{BytesOf(seen), bytes, id}, limit).status();
    return absl::IsAborted(status) ? status : AsUnavailable(status);
  }
  WEIR_ASSIGN_OR_RETURN(const Seen now, Read(id, limit));
  if (BytesOf(now) != BytesOf(seen)) return absl::AbortedError("the claim has changed");
  const Item claim(opened_.KeyOf(id), bytes);
  const Store::Written written = stub_.Write({&claim, 1}, std::nullopt, limit);
  return AsUnavailable(
      Annotate(written.ok() ? written->front() : written.status(), "cannot write the `claim_key`"));
}

}  // namespace weir::plug_in
