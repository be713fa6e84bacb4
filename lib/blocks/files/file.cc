#include "blocks/files/file.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <cstring>
#include <stdexcept>

namespace gr::mamimo {

File::File(const std::string& path, Mode mode) : path_(path) {
  // Without O_NONBLOCK, opening a named pipe waits for its writer, deaf to Ctrl-C.
  const int flags = mode == Mode::write ? O_WRONLY | O_CREAT | O_TRUNC : O_RDONLY | O_NONBLOCK;
  const bool standard = mode == Mode::pipe && path == "-";
  descriptor_ = standard ? ::dup(STDIN_FILENO) : ::open(path.c_str(), flags | O_CLOEXEC, 0666);
  if (descriptor_ < 0) {
    throw std::invalid_argument(path + ": cannot be opened (" + std::strerror(errno) +
                                "); check the path.");
  }
#ifdef F_SETPIPE_SZ
  if (mode == Mode::pipe) ::fcntl(descriptor_, F_SETPIPE_SZ, 1 << 20);
#endif
}

File::~File() {
  ::close(descriptor_);
}

void File::read_at(uint64_t offset, void* data, size_t bytes) const {
  for (size_t done = 0; done < bytes;) {
    const ssize_t count =
        ::pread(descriptor_, static_cast<char*>(data) + done, bytes - done, offset + done);
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) {
      const std::string cause = count == 0 ? "it got shorter" : std::strerror(errno);
      throw std::runtime_error(path_ + ": reading failed (" + cause + "); check the file.");
    }
    done += count;
  }
}

std::optional<size_t> File::read_some(void* data, size_t bytes) {
  pollfd wanted{descriptor_, POLLIN, 0};
  if (::poll(&wanted, 1, 50) <= 0) return 0;
  const ssize_t count = ::read(descriptor_, data, bytes);
  if (count == 0) return std::nullopt;
  if (count > 0 || errno == EINTR || errno == EAGAIN) return std::max<ssize_t>(count, 0);
  throw std::runtime_error(path_ + ": reading failed (" + std::strerror(errno) +
                           "); check what writes to it.");
}

void File::insert_before(const std::string& ending, const std::string& text) {
  const uint64_t place = size_ - ending.size();
  // Spaces claim the room first, so that a full disk leaves the text as it was.
  append(std::string(text.size(), ' ').data(), text.size());
  size_ = ::lseek(descriptor_, place, SEEK_SET);
  append((text + ending).data(), text.size() + ending.size());
}

void File::let_go() {
  constexpr uint64_t kStep = 4 << 20, kLatest = 16 * kStep;
  if (size_ < let_go_at_ + kStep) return;
  // The end is left out, since its page is not full yet.
  let_go_at_ = size_ / kStep * kStep;
  const uint64_t length = std::min(let_go_at_, kLatest);
  ::posix_fadvise(descriptor_, let_go_at_ - length, length, POSIX_FADV_DONTNEED);
}

void File::append(const void* data, size_t bytes) {
  for (size_t done = 0; done < bytes;) {
    const ssize_t count = ::write(descriptor_, static_cast<const char*>(data) + done, bytes - done);
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) {
      const std::string cause = std::strerror(errno);
      [[maybe_unused]] const int fails_on_pipes = ::ftruncate(descriptor_, size_);
      throw std::runtime_error(path_ + ": writing failed (" + cause +
                               "); free some space or write elsewhere.");
    }
    done += count;
  }
  size_ += bytes;
}

}  // namespace gr::mamimo
