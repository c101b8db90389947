#include "server/flash/file.h"

#include <algorithm>

#include "base/coding.h"
#include "base/status.h"
#include "server/flash/record.h"

namespace weir::flash {
namespace {

constexpr std::string_view kMagic = "WEIRFLSH";

absl::StatusOr<std::unique_ptr<InPlaceFile>> OpenWithParents(FileSystem& files,
                                                             const std::string& path) {
  const size_t slash = path.rfind('/');
  if (slash != std::string::npos && slash > 0) {
    WEIR_RETURN_IF_ERROR(files.CreateDirectory(path.substr(0, slash)));
  }
  absl::StatusOr<std::unique_ptr<InPlaceFile>> file = files.OpenInPlace(path);
  // If a new file's name is lost with the power, the next start is merely cold.
  if (file.ok() && slash != std::string::npos)
    files.SyncDirectory(path.substr(0, slash)).IgnoreError();
  if (!absl::IsAlreadyExists(file.status())) return file;
  return FailedPrecondition("{} is in use; each daemon needs a flash.path of its own", path);
}

// A crash while the header was first being written may leave zeros in its place.
absl::StatusOr<uint64_t> ReadToken(InPlaceFile& file, const std::string& path) {
  WEIR_ASSIGN_OR_RETURN(const std::string header, file.Read(0, File::kHeaderBytes));
  if (file.Size() == header.size() && header.find_first_not_of('\0') == std::string::npos) return 0;
  Decoder decoder(header);
  if (decoder.Take(kMagic.size()) != kMagic) {
    return FailedPrecondition(
        "{} is not a flash file of Weir's, and is left alone; remove it, or change flash.path",
        path);
  }
  return IsKnownVersion(decoder.TakeNumber<uint32_t>()) ? decoder.TakeNumber<uint64_t>() : 0;
}

}  // namespace

absl::StatusOr<std::unique_ptr<File>> File::Open(FileSystem& files, const std::string& path,
                                                 uint64_t size) {
  const bool is_directory = path.ends_with('/') || files.List(path).ok();
  const std::string name = is_directory ? JoinPath(path, kName) : path;
  WEIR_ASSIGN_OR_RETURN(std::unique_ptr<InPlaceFile> opened, OpenWithParents(files, name));
  WEIR_ASSIGN_OR_RETURN(uint64_t token, ReadToken(*opened, name));
  if (opened->Size() != size) token = 0;
  std::unique_ptr<File> file(new File(std::move(opened), size, token));
  WEIR_RETURN_IF_ERROR(file->WriteToken(0));
  if (absl::Status allocated = file->file_->Allocate(size); !allocated.ok()) {
    // What it did get may be the last space on a disk that the journal shares.
    file->file_->Allocate(kHeaderBytes).IgnoreError();
    return allocated;
  }
  return file;
}

absl::Status File::WriteToken(uint64_t token) {
  std::string header(kMagic);
  PutNumber<uint32_t>(header, kVersion);
  PutNumber<uint64_t>(header, token);
  WEIR_RETURN_IF_ERROR(file_->Write(0, header));
  return Sync();
}

absl::Status File::Write(uint64_t position, std::string_view bytes) {
  const uint64_t offset = position % capacity_;
  const size_t first = std::min<uint64_t>(bytes.size(), capacity_ - offset);
  WEIR_RETURN_IF_ERROR(file_->Write(kHeaderBytes + offset, bytes.substr(0, first)));
  return first == bytes.size() ? absl::OkStatus() : file_->Write(kHeaderBytes, bytes.substr(first));
}

absl::StatusOr<std::string> File::Read(uint64_t position, size_t length) {
  const uint64_t offset = position % capacity_;
  const size_t first = std::min<uint64_t>(length, capacity_ - offset);
  WEIR_ASSIGN_OR_RETURN(std::string bytes, file_->Read(kHeaderBytes + offset, first));
  if (first == length) return bytes;
  WEIR_ASSIGN_OR_RETURN(const std::string rest, file_->Read(kHeaderBytes, length - first));
  return bytes + rest;
}

}  // namespace weir::flash
