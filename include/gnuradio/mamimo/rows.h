// Antenna vectors as the kernels hold them: antennas fill the SIMD lanes.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <vector>

namespace gr::mamimo {

using Complex = std::complex<float>;

// The floats in the widest vector of any CPU.
inline constexpr int kLanes = 16;
constexpr int round_up(int count, int multiple) {
  return (count + multiple - 1) / multiple * multiple;
}

// The lanes that a row of so many antennas takes: a multiple of kLanes, or half of kLanes if the
// antennas fit and this CPU has no wider vectors. It does not depend on the target in use.
int padded_lanes(int antennas);

// Memory on a cache line, and on huge pages if it is large. Release it with std::free.
void* allocate_aligned(size_t bytes);
// The size of a core's own cache, the second.
size_t core_cache_bytes();

template <class T>
struct AlignedAllocator {
  using value_type = T;
  AlignedAllocator() = default;
  template <class U>
  AlignedAllocator(const AlignedAllocator<U>&) {}
  T* allocate(size_t n) { return static_cast<T*>(allocate_aligned(n * sizeof(T))); }
  void deallocate(T* p, size_t) { std::free(p); }
  bool operator==(const AlignedAllocator&) const { return true; }
  bool operator!=(const AlignedAllocator&) const { return false; }
};

template <class T>
using Aligned = std::vector<T, AlignedAllocator<T>>;

// A view of rows. A row is `padded` real parts, then `padded` imaginary parts.
template <class T>
struct RowView {
  T* data = nullptr;
  int count = 0;
  int padded = 0;
  ptrdiff_t stride = 0;  // floats from one row to the next

  T* operator[](ptrdiff_t row) const { return data + row * stride; }
  RowView slice(ptrdiff_t first, int rows, int step = 1) const {
    return {(*this)[first], rows, padded, stride * step};
  }
  Complex at(int row, int antenna) const {
    return {(*this)[row][antenna], (*this)[row][padded + antenna]};
  }
  void set(int row, int antenna, Complex value) const {
    (*this)[row][antenna] = value.real();
    (*this)[row][padded + antenna] = value.imag();
  }
  operator RowView<const float>() const { return {data, count, padded, stride}; }
};

using RowsIn = RowView<const float>;
using RowsOut = RowView<float>;

// Owns rows. The padding past the last antenna is zero, and kernels keep it so.
class Rows {
 public:
  Rows() = default;
  Rows(int count, int antennas) { resize(count, antennas); }
  Rows(const Rows& other) { *this = other; }
  Rows(Rows&& other) noexcept { *this = std::move(other); }
  Rows& operator=(const Rows& other);
  Rows& operator=(Rows&& other) noexcept;

  // Allocates only to grow. The values stay unless the number of antennas changes.
  void resize(int count, int antennas) {
    if (deferred_) complete();
    if (antennas != antennas_) values_.clear(), padded_ = padded_lanes(antennas);
    count_ = count;
    antennas_ = antennas;
    values_.resize(std::max(values_.size(), static_cast<size_t>(count) * 2 * padded()));
  }
  void zero() { deferred_ = false, std::fill(values_.begin(), values_.end(), 0.0f); }

  int count() const { return count_; }
  int antennas() const { return antennas_; }
  int padded() const { return padded_; }
  RowsOut view() { return deferred_ ? complete() : as_is(); }
  RowsIn view() const { return deferred_ ? complete() : as_is(); }
  RowsOut slice(ptrdiff_t first, int rows, int step = 1) { return view().slice(first, rows, step); }
  RowsIn slice(ptrdiff_t first, int rows, int step = 1) const {
    return view().slice(first, rows, step);
  }

 private:
  // A demodulator may leave the values in another form, until the first view is asked for.
  friend class Planes;
  RowsOut as_is() const { return {values_.data(), count_, padded_, 2 * padded_}; }
  RowsOut complete() const;

  mutable Aligned<float> values_;
  mutable bool deferred_ = false;
  std::shared_ptr<class Planes> planes_;
  int count_ = 0, antennas_ = 0, padded_ = 0;
};

}  // namespace gr::mamimo
