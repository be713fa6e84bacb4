#include <sys/mman.h>
#include <unistd.h>

#include <new>

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

void* allocate_aligned(size_t bytes) {
  constexpr size_t kHugePage = 2 << 20;
  // A grid is walked in many places at once, which is more small pages than the TLB holds.
  const bool huge = bytes >= kHugePage;
  if (huge) bytes = (bytes + kHugePage - 1) / kHugePage * kHugePage;
  void* memory = nullptr;
  if (posix_memalign(&memory, huge ? kHugePage : 64, bytes) != 0) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
  if (huge) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
  return memory;
}

size_t core_cache_bytes() {
#ifdef _SC_LEVEL2_CACHE_SIZE
  static const long bytes = sysconf(_SC_LEVEL2_CACHE_SIZE);
  if (bytes > 0) return bytes;
#endif
  return 1 << 20;
}

}  // namespace gr::mamimo
