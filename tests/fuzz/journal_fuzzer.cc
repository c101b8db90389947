// Builds a journal with right checksums around the fuzzer's bytes, which it could never find by
// itself, and then damages it. Whatever comes of that must be read without a crash; `verify` must
// agree with recovery; and what repair leaves must be recovered.

#include <cstdlib>

#include "base/checksum.h"
#include "base/coding.h"
#include "base/status.h"
#include "server/journal/recovery.h"
#include "server/journal/repair.h"
#include "tests/support/fake_file_system.h"

namespace weir::journal {
namespace {

using Contents = test::FakeFileSystem::Contents;

const std::string kDataDir = "/data";  // NOLINT(readability-identifier-naming)

void Require(bool holds, std::string_view what, const absl::Status& status) {
  if (holds) return;
  fmt::print(stderr, "{}: {}\n", what, status.ToString());
  std::abort();
}

std::string MakeSegment(Decoder& in, SegmentId id, uint64_t previous_length) {
  std::string segment = EncodeSegmentHeader({.id = id, .previous_length = previous_length});
  uint64_t synced = 0;
  for (int groups = in.TakeNumber<uint8_t>() % 8; groups > 0; --groups) {
    if (in.TakeNumber<uint8_t>() % 4 != 0) synced = segment.size();
    const std::string_view payload = in.TakeBytes<uint8_t>();
    segment += EncodeGroupHeader(id, segment.size(), synced, payload).append(payload);
  }
  return segment;
}

Contents MakeJournal(Decoder& in) {
  Contents files;
  uint64_t length = 0;
  for (uint64_t number = 1, last = 1 + in.TakeNumber<uint8_t>() % 3; number <= last; ++number) {
    const std::string segment = MakeSegment(in, {.journal = 77, .number = number}, length);
    length = segment.size();
    files[SegmentPath(kDataDir, number)] = segment;
  }
  if (const std::string_view body = in.TakeBytes<uint8_t>(); !body.empty()) {
    std::string& file = files["/data/journal/rejected/00000000000000000001.record"] = "WEIRRJCT";
    PutNumber<uint64_t>(file, Checksum(body));
    file += body;
  }
  return files;
}

void Spoil(Decoder& in, Contents& files) {
  while (in.ok() && !in.rest().empty() && !files.empty()) {
    const auto file = std::next(files.begin(), in.TakeNumber<uint8_t>() % files.size());
    std::string& bytes = file->second;
    const size_t offset = in.TakeNumber<uint16_t>() % (bytes.size() + 1);
    const int how = in.TakeNumber<uint8_t>() % 8;
    const std::string_view noise = in.TakeBytes<uint8_t>();
    if (how == 0) {
      files.erase(file);
    } else {
      bytes.replace(offset, how == 1 ? std::string::npos : noise.size(), noise);
    }
  }
}

absl::Status Recover(FileSystem& files) {
  WEIR_ASSIGN_OR_RETURN(const auto recovery,
                        Recovery::Scan(files, kDataDir, {.memory = 0, .answers = 2}));
  uint64_t announced = 0;
  for (const auto& [name, store] : recovery->stores()) announced += store.writes;
  while (true) {
    WEIR_ASSIGN_OR_RETURN(const std::vector<RecoveredWrite> writes, recovery->Next());
    if (writes.empty()) break;
    announced -= writes.size();
  }
  Require(announced == 0, "other writes were given than announced", absl::OkStatus());
  return absl::OkStatus();
}

void Fuzz(std::string_view input) {
  Decoder in(input);
  Contents contents = MakeJournal(in);
  Spoil(in, contents);
  test::FakeFileSystem files(1);
  files.Restore(contents);

  const absl::Status recovered = Recover(files);
  const auto skipped = Repair(files, kDataDir);
  if (!skipped.ok())
    return Require(!recovered.ok(), "repair refuses a whole journal", skipped.status());
  Require(skipped->empty() == recovered.ok(), "repair and recovery disagree", recovered);
  const absl::Status repaired = Recover(files);
  Require(repaired.ok(), "a repaired journal is refused", repaired);
}

}  // namespace
}  // namespace weir::journal

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  weir::journal::Fuzz({reinterpret_cast<const char*>(data), size});
  return 0;
}
