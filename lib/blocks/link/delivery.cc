#include "blocks/link/delivery.h"

#include <fcntl.h>

namespace gr::mamimo {

constexpr size_t kMostListedHoles = 100;

Delivery::Delivery(const std::string& stem, uint16_t stream)
    : stem_(stem),
      stream_(stream),
      file_(::open((stem + ".partial.bin").c_str(), O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0666),
            stem + ".partial.bin") {}

void Delivery::take(const Cargo& cargo) {
  if (checked_) return;
  joined_.clear();
  for (const Cargo::Segment& segment : cargo.segments) {
    joined_.insert(joined_.end(), segment.bytes, segment.bytes + segment.size);
  }
  for (size_t done = 0; done < joined_.size();) {
    const ssize_t count =
        ::pwrite(file_.number(), &joined_[done], joined_.size() - done, cargo.offset + done);
    if (count < 0 && errno != EINTR) throw file_.failure("writing");
    done += std::max<ssize_t>(count, 0);
  }
  const uint64_t end = cargo.offset + joined_.size();
  if (!joined_.empty()) note(cargo.offset, end);
  size_ = std::max(size_, end);
  if (cargo.digest) sent_digest_ = cargo.digest;

  const bool filled = size_ == 0 || (held_.count(0) && held_[0] == size_);
  if (!sent_digest_ || !filled) return;
  checked_ = true;
  if (digest() != sent_digest_) return;
  if (::rename(file_.name().c_str(), (stem_ + ".bin").c_str())) throw file_.failure("renaming");
  whole_ = true;
}

void Delivery::note(uint64_t first, uint64_t end) {
  auto run = held_.upper_bound(first);
  if (run != held_.begin() && std::prev(run)->second >= first) first = (--run)->first;
  for (; run != held_.end() && run->first <= end; run = held_.erase(run)) {
    end = std::max(end, run->second);
  }
  held_[first] = end;
}

uint32_t Delivery::digest() const {
  Bytes piece(1 << 16);
  uint32_t crc = 0;
  for (uint64_t done = 0;;) {
    const ssize_t count = ::pread(file_.number(), piece.data(), piece.size(), done);
    if (count < 0 && errno != EINTR) throw file_.failure("reading");
    if (count == 0) return crc;
    if (count > 0) crc = crc32(piece.data(), count, crc), done += count;
  }
}

DeliveredFile Delivery::status() const {
  DeliveredFile file{whole_ ? stem_ + ".bin" : file_.name(), whole_, !!sent_digest_, size_, 0, {}};
  uint64_t reached = 0;
  const auto skip_to = [&](uint64_t first) {
    if (first == reached) return;
    file.missing += first - reached;
    if (file.holes.size() < kMostListedHoles) file.holes.emplace_back(reached, first - reached);
  };
  for (const auto& [first, end] : held_) skip_to(first), reached = end;
  skip_to(size_);
  return file;
}

}  // namespace gr::mamimo
