#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "tests/support/event_loop.h"

namespace weir::test {

// A disk in memory that promises no more than FileSystem does. Not thread-safe.
class FakeFileSystem final : public FileSystem {
 public:
  struct Faults {
    uint64_t capacity = UINT64_MAX;
    int failed_sync_percent = 0;
    // Of the reads and writes of a file that is open in place. A lost write reports success.
    int failed_in_place_percent = 0;
    int lost_write_percent = 0;
    // After this many more changes the process counts as killed: the last is cut short, and no
    // later call has any effect.
    std::optional<uint64_t> die_after;
  };
  using Contents = std::map<std::string, std::string>;

  explicit FakeFileSystem(uint64_t seed) : random_(seed) {}

  Faults& faults() { return faults_; }
  bool dead() const { return faults_.die_after == 0; }
  // Keeps what was synced. Of the rest it keeps, zeroes or garbles each page, and keeps or undoes
  // each change to a directory and each page written in place, in any combination.
  void LosePower();

  // Of the files whose names end so.
  uint64_t BytesUsed(std::string_view suffix = "") const;
  // A snapshot of the volume, and a volume made from one.
  Contents Snapshot() const;
  void Restore(const Contents& contents);
  bool Exists(const std::string& path) const { return files_.contains(path); }
  // To damage a file that exists.
  std::string& BytesOf(const std::string& path) { return files_.at(path)->bytes; }

  absl::Status CreateDirectory(const std::string& path) override;
  absl::StatusOr<std::vector<std::string>> List(const std::string& directory) override;
  absl::Status SyncDirectory(const std::string& directory) override;
  absl::StatusOr<std::unique_ptr<WritableFile>> Create(const std::string& path) override;
  absl::StatusOr<std::unique_ptr<ReadableFile>> Open(const std::string& path) override;
  absl::StatusOr<std::unique_ptr<InPlaceFile>> OpenInPlace(const std::string& path) override;
  absl::Status Rename(const std::string& from, const std::string& to) override;
  absl::Status Remove(const std::string& path) override;
  absl::StatusOr<std::unique_ptr<FileLock>> Lock(const std::string& path) override;

 private:
  struct Inode {
    std::string bytes;
    size_t synced = 0;
    // Ranges below `synced` that a failed sync has left off the disk for good.
    std::vector<std::pair<size_t, size_t>> unwritten;
    // What the writes in place since the last sync have replaced, by offset, oldest first.
    std::vector<std::pair<size_t, std::string>> overwritten;
  };
  using Names = std::map<std::string, std::shared_ptr<Inode>>;
  // One atomic change to a directory.
  struct Link {
    void ApplyTo(Names& names) const;

    std::string removed;
    std::string added;
    std::shared_ptr<Inode> inode;
  };
  class File;
  class FileInPlace;

  absl::Status Step();
  absl::Status StepToSync();
  absl::Status Change(Link link);
  void UndoSomeOverwrites(Inode& inode);
  void Spoil(std::string& bytes, size_t from, size_t to);

  Random random_;
  Faults faults_;
  Names files_;
  Names durable_files_;
  std::vector<Link> unsynced_links_;
  std::set<std::string> directories_;
  std::map<std::string, std::weak_ptr<int>> locks_;
};

}  // namespace weir::test
