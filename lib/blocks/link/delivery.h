// Writes what one user sends as a file, which gets its proper name only once it is whole.
#pragma once

#include <map>

#include "blocks/descriptor.h"
#include "kernels/link/framing.h"

namespace gr::mamimo {

struct DeliveredFile {
  std::string path;
  bool whole = false;
  bool ended = false;  // whether `size` is final
  uint64_t size = 0, missing = 0;
  std::vector<std::pair<uint64_t, uint64_t>> holes;  // the first hundred: first byte and length
};

// Blocks may come in any order and more than once, so a second pass fills the holes of the first.
class Delivery {
 public:
  // Writes STEM.partial.bin, in which missing bytes are 0, and renames it to STEM.bin.
  Delivery(const std::string& stem, uint16_t stream);

  void take(const Cargo& cargo);
  uint16_t stream() const { return stream_; }
  bool whole() const { return whole_; }
  DeliveredFile status() const;

 private:
  void note(uint64_t first, uint64_t end);
  uint32_t digest() const;

  const std::string stem_;
  const uint16_t stream_;
  const Descriptor file_;
  std::map<uint64_t, uint64_t> held_;  // from the first byte of each unbroken run to its end
  uint64_t size_ = 0;
  std::optional<uint32_t> sent_digest_;
  bool checked_ = false, whole_ = false;
  Bytes joined_;
};

}  // namespace gr::mamimo
