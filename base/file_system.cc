#include "base/file_system.h"

#include "base/status.h"

namespace weir {
namespace {

absl::Status FillAndRename(FileSystem& files, WritableFile& file, std::string_view content,
                           const std::string& from, const std::string& to) {
  WEIR_RETURN_IF_ERROR(file.Append(content));
  WEIR_RETURN_IF_ERROR(file.Sync());
  return files.Rename(from, to);
}

}  // namespace

absl::StatusOr<std::unique_ptr<WritableFile>> CreateAtomically(FileSystem& files,
                                                               const std::string& directory,
                                                               std::string_view name,
                                                               std::string_view content) {
  const std::string path = JoinPath(directory, name);
  const std::string temporary = path + std::string(kTemporarySuffix);
  WEIR_ASSIGN_OR_RETURN(std::unique_ptr<WritableFile> file, files.Create(temporary));
  if (absl::Status status = FillAndRename(files, *file, content, temporary, path); !status.ok()) {
    files.Remove(temporary).IgnoreError();  // This only frees its space.
    return status;
  }
  WEIR_RETURN_IF_ERROR(files.SyncDirectory(directory));
  return file;
}

absl::StatusOr<std::string> ReadWholeFile(FileSystem& files, const std::string& path) {
  WEIR_ASSIGN_OR_RETURN(std::unique_ptr<ReadableFile> file, files.Open(path));
  return file->Read(0, file->Size());
}

std::string JoinPath(std::string_view directory, std::string_view name) {
  return fmt::format("{}{}{}", directory, directory.ends_with('/') ? "" : "/", name);
}

}  // namespace weir
