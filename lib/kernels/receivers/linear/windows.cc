#include "kernels/receivers/linear/windows.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/linear/windows.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

constexpr int kTallest = kWidth >= 16 ? 10 : 6;

// A subcarrier in the first half of a window pairs with its mirror image. The middle one of an odd
// number pairs with itself.
struct Halves {
  const float* values;
  ptrdiff_t rank, even, width;
  int begin, end;  // the subcarriers that it serves, from its start

  Halves(const ChannelBasis& basis, int index)
      : values(basis.values.data()),
        rank(basis.rank),
        even(basis.even.value()),
        width(basis.values.size() / rank),
        begin(basis.bounds[index] - basis.starts[index]),
        end(basis.bounds[index + 1] - basis.starts[index]) {}
  int pairs() const { return (width + 1) / 2; }
};

template <int kRows>
HWY_INLINE void add_weighted(Complexes* totals, Complexes value, const float* weights,
                             ptrdiff_t step) {
  MAMIMO_UNROLL
  for (int i = 0; i < kRows; ++i) totals[i] = add_product(totals[i], value, all(weights[i * step]));
}

// The pairs from `first` on.
template <int kRows>
void expand_pairs(const Halves w, int first, const RowsIn in, const RowsOut out) {
  for (; takes_whole(w.pairs() - first, kRows); first += kRows) {
    const float* const weights = w.values + first * w.rank;
    for (int lane = 0; lane < in.padded; lane += kWidth) {
      HWY_ALIGN float evens[kRows][2 * kWidth];
      Complexes totals[kRows];
      const auto sum_columns = [&](ptrdiff_t from, ptrdiff_t to) MAMIMO_LAMBDA {
        MAMIMO_UNROLL
        for (int i = 0; i < kRows; ++i) totals[i] = zeros();
        for (ptrdiff_t r = from; r < to; ++r)
          add_weighted<kRows>(totals, load_once(in[r] + lane, in.padded), weights + r, w.rank);
      };
      sum_columns(0, w.even);
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) store(totals[i], evens[i]);
      sum_columns(w.even, w.rank);
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) {
        const Complexes even = load(unforeseen(evens[i]));
        const int k = first + i, image = w.width - 1 - k;
        if (k >= w.begin && k < w.end) store(even + totals[i], out[k] + lane, in.padded);
        if (image >= w.begin && image < w.end)
          store(even - totals[i], out[image] + lane, in.padded);
      }
    }
  }
  if constexpr (kRows > 1) expand_pairs<kRows - 1>(w, first, in, out);
}

// The columns from `first` up to `last`, which are all even or all odd.
template <int kRows, bool kEven>
void project_columns(const Halves w, int first, int last, const RowsIn in, const RowsOut out) {
  for (; takes_whole(last - first, kRows); first += kRows) {
    for (int lane = 0; lane < in.padded; lane += kWidth) {
      Complexes totals[kRows];
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) totals[i] = zeros();
      const float *own = in[0] + lane, *image = in[w.width - 1] + lane, *weights = w.values + first;
      for (; own < image; own += in.stride, image -= in.stride, weights += w.rank) {
        const Complexes a = load(own, in.padded), b = load(image, in.padded);
        add_weighted<kRows>(totals, kEven ? a + b : a - b, weights, 1);
      }
      if (kEven && own == image) add_weighted<kRows>(totals, load(own, in.padded), weights, 1);
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) store(totals[i], out[first + i] + lane, in.padded);
    }
  }
  if constexpr (kRows > 1) project_columns<kRows - 1, kEven>(w, first, last, in, out);
}

}  // namespace

void expand_windows(const ChannelBasis& basis, RowsIn coefficients, RowsOut band) {
  for (size_t index = 0; index < basis.starts.size(); ++index) {
    const Halves w(basis, index);
    expand_pairs<kTallest>(w, 0, coefficients.slice(index * w.rank, w.rank),
                           band.slice(basis.starts[index], w.width));
  }
}

void project_windows(const ChannelBasis& basis, RowsIn band, RowsOut coefficients) {
  for (size_t index = 0; index < basis.starts.size(); ++index) {
    const Halves w(basis, index);
    const RowsIn in = band.slice(basis.starts[index], w.width);
    const RowsOut out = coefficients.slice(index * w.rank, w.rank);
    project_columns<kTallest, true>(w, 0, w.even, in, out);
    project_columns<kTallest, false>(w, w.even, w.rank, in, out);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(expand_windows);
void expand_windows(const ChannelBasis& basis, RowsIn coefficients, RowsOut band) {
  HWY_DYNAMIC_DISPATCH(expand_windows)(basis, coefficients, band);
}

HWY_EXPORT(project_windows);
void project_windows(const ChannelBasis& basis, RowsIn band, RowsOut coefficients) {
  HWY_DYNAMIC_DISPATCH(project_windows)(basis, band, coefficients);
}

}  // namespace gr::mamimo
#endif
