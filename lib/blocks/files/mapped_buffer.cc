#include "blocks/files/mapped_buffer.h"

#include <fcntl.h>
#include <gnuradio/buffer_double_mapped.h>
#include <gnuradio/buffer_reader.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <utility>

namespace gr::mamimo {
namespace {

// A shorter file stays mapped. A longer one is released behind its readers, so memory stays flat.
constexpr size_t kKeptBytes = 24 << 20;
const size_t kPage = sysconf(_SC_PAGESIZE);

// Reading a mapped page that another program has cut from the file raises SIGBUS. While the one
// mapping that a process may have exists, such a page reads as zeros and the loss is noted.
struct Guard {
  std::atomic<bool> taken{false}, lost{false};
  char *first = nullptr, *end = nullptr;
  struct sigaction before;
} guard;

void on_bus_error(int, siginfo_t* info, void*) {
  char* const at = static_cast<char*>(info->si_addr);
  if (at >= guard.first && at < guard.end) {
    guard.lost = true;
    char* const page = at - (at - guard.first) % kPage;
    if (mmap(page, kPage, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == page)
      return;
  }
  sigaction(SIGBUS, &guard.before, nullptr);
}

}  // namespace

gr::buffer_sptr mapped_buffer::type::make_buffer(int items, size_t item_bytes,
                                                 uint64_t common_multiple, uint32_t output_multiple,
                                                 gr::block_sptr link, gr::block_sptr owner) const {
  const bool whole_pages = range.offset % kPage == 0 && range.items * item_bytes % kPage == 0;
  const bool fits = range.items > uint64_t(items) && range.items < 1 << 30 && range.offset % 8 == 0;
  if (fits && (whole_pages || !range.repeats)) {
    const std::shared_ptr<mapped_buffer> buffer(new mapped_buffer(range, items, item_bytes, link));
    if (buffer->map()) return buffer;
  }
  return gr::buffer_double_mapped::type.make_buffer(items, item_bytes, common_multiple,
                                                    output_multiple, link, owner);
}

mapped_buffer::mapped_buffer(const FileRange& range, int window, size_t item_bytes,
                             gr::block_sptr link)
    : gr::buffer(gr::buffer_mapping_type::double_mapped, window, item_bytes, 1, 1, link),
      range_(range),
      window_(window) {
  d_bufsize = range.items + !range.repeats;
}

bool mapped_buffer::map() {
  if (guard.taken.exchange(true)) return false;
  const size_t lead = range_.offset % kPage;
  image_bytes_ = (lead + range_.items * d_sizeof_item + kPage - 1) / kPage * kPage;
  void* const space =
      mmap(nullptr, 2 * image_bytes_, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (space == MAP_FAILED) return guard.taken = false;
  pages_ = static_cast<char*>(space);
  d_base = pages_ + lead;

  guard.first = pages_, guard.end = pages_ + 2 * image_bytes_, guard.lost = false;
  struct sigaction action = {};
  action.sa_sigaction = on_bus_error, action.sa_flags = SA_SIGINFO;
  sigaction(SIGBUS, &action, &guard.before);

  const int file = open(range_.path.c_str(), O_RDONLY | O_CLOEXEC);
  bool mapped = file >= 0;
  for (char* image : {pages_, pages_ + image_bytes_}) {
    mapped = mapped && mmap(image, image_bytes_, PROT_READ, MAP_SHARED | MAP_FIXED, file,
                            range_.offset - lead) == image;
  }
  if (file >= 0) close(file);
  return mapped;
}

mapped_buffer::~mapped_buffer() {
  if (!pages_) return;
  munmap(pages_, 2 * image_bytes_);
  sigaction(SIGBUS, &guard.before, nullptr);
  guard.taken = false;
}

int mapped_buffer::space_available() {
  uint64_t slowest = d_abs_write_offset;
  for (gr::buffer_reader* reader : d_readers) slowest = std::min(slowest, reader->nitems_read());
  if (slowest != d_last_min_items_read) prune_tags(std::exchange(d_last_min_items_read, slowest));
  return window_ - (d_abs_write_offset - slowest);
}

void mapped_buffer::bring_in(int count) {
  const uint64_t read = d_last_min_items_read * d_sizeof_item / kPage * kPage;
  while (image_bytes_ > kKeptBytes && released_ < read) {
    const size_t first = released_ % image_bytes_,
                 bytes = std::min<uint64_t>(read - released_, image_bytes_ - first);
    for (char* image : {pages_, pages_ + image_bytes_})
      madvise(image + first, bytes, MADV_DONTNEED);
    released_ += bytes;
  }
#ifdef MADV_POPULATE_READ
  // One call for all pages is cheaper than their faults, and waits for the disk on this thread.
  const size_t first = static_cast<char*>(write_pointer()) - pages_;
  if (image_bytes_ > kKeptBytes || d_abs_write_offset < range_.items) {
    const size_t bytes = first % kPage + count * d_sizeof_item;
    if (madvise(pages_ + first / kPage * kPage, bytes, MADV_POPULATE_READ) != 0 && errno == EFAULT)
      guard.lost = true;
  }
#endif
  if (guard.lost) {
    throw std::runtime_error(range_.path + ": reading failed (it got shorter); check the file.");
  }
}

}  // namespace gr::mamimo
