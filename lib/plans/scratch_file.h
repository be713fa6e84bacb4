// A file without a name, which lasts until its last descriptor is closed.
#pragma once

#include <linux/memfd.h>
#include <sys/syscall.h>

#include <string_view>

#include "blocks/descriptor.h"

namespace gr::mamimo {

// The C library that conda builds against has no memfd_create().
class ScratchFile : public Descriptor {
 public:
  explicit ScratchFile(std::string_view bytes = {})
      : Descriptor(::syscall(SYS_memfd_create, "mamimo", MFD_CLOEXEC), "a file in memory") {
    while (!bytes.empty()) {
      const ssize_t count = ::write(number(), bytes.data(), bytes.size());
      if (count < 0) throw failure("writing");
      bytes.remove_prefix(count);
    }
  }
};

// From its start, wherever the descriptor stands.
inline std::string contents_of(int descriptor) {
  std::string bytes;
  char piece[1 << 16];
  for (ssize_t count; (count = ::pread(descriptor, piece, sizeof piece, bytes.size())) > 0;)
    bytes.append(piece, count);
  return bytes;
}

}  // namespace gr::mamimo
