#include "blocks/file.h"

#include <fcntl.h>
#include <unistd.h>

#include <cstring>
#include <stdexcept>

namespace gr::mamimo {

File::File(const std::string& path, Mode mode) : path_(path) {
  const int flags = mode == Mode::read ? O_RDONLY : O_WRONLY | O_CREAT | O_TRUNC;
  descriptor_ = ::open(path.c_str(), flags | O_CLOEXEC, 0666);
  if (descriptor_ < 0) {
    throw std::invalid_argument(path + ": cannot be opened (" + std::strerror(errno) +
                                "); check the path.");
  }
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
