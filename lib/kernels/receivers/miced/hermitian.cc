#include "kernels/receivers/miced/hermitian.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/miced/hermitian.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

constexpr int kPanel = kWidth >= 16 ? 8 : 4;

// Rows `first` to `end` of subtract_adjoint_product.
template <int kRows = kPanel>
void subtract_rows(int first, int end, RowsIn left, RowsIn right, RowsOut out, bool upper) {
  for (; first + kRows <= end; first += kRows) {
    for (int lane = upper ? first / kWidth * kWidth : 0; lane < out.padded; lane += kWidth) {
      Complexes totals[kRows];
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) totals[i] = load(out[first + i] + lane, out.padded);
      for (int j = 0; j < right.count; ++j) {
        const Complexes value = load(right[j] + lane, right.padded);
        const float *re = left[j] + first, *im = re + left.padded;
        MAMIMO_UNROLL
        for (int i = 0; i < kRows; ++i) {
          const Floats a = all(re[i]), b = all(im[i]);
          totals[i].re = hn::NegMulAdd(b, value.im, hn::NegMulAdd(a, value.re, totals[i].re));
          totals[i].im = hn::MulAdd(b, value.re, hn::NegMulAdd(a, value.im, totals[i].im));
        }
      }
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) store(totals[i], out[first + i] + lane, out.padded);
    }
  }
  if constexpr (kRows > 1) subtract_rows<kRows / 2>(first, end, left, right, out, upper);
}

void subtract_adjoint_product(RowsIn left, RowsIn right, RowsOut out, bool upper) {
  subtract_rows(0, out.count, left, right, out, upper);
}

void eliminate(RowsOut rows) {
  for (int first = 0; first < rows.count; first += kPanel) {
    const int end = std::min(first + kPanel, rows.count);
    subtract_rows(first, end, rows, rows.slice(0, first), rows, true);
    for (int i = first; i < end; ++i) {
      const RowsIn panel = rows.slice(first, i - first);
      subtract_rows<1>(i, i + 1, panel, panel, rows, true);
      // A pivot that rounding has used up stands for a direction that holds nothing.
      const Floats scale = all(rows[i][i] > 1e-30f ? 1 / std::sqrt(rows[i][i]) : 0);
      for (int lane = i / kWidth * kWidth; lane < rows.padded; lane += kWidth) {
        store(load(rows[i] + lane, rows.padded) * scale, rows[i] + lane, rows.padded);
      }
    }
  }
}

void transpose_plane(const float* from, ptrdiff_t from_step, int rows, int columns, float* to,
                     ptrdiff_t to_step) {
  HWY_ALIGN float square[kWidth * kWidth];
  for (int i = 0; i < rows; i += kWidth) {
    for (int j = 0; j < columns; j += kWidth) {
      for (int n = 0; n < kWidth; ++n) {
        const Floats row = i + n < rows ? hn::Load(df, from + (i + n) * from_step + j) : all(0);
        hn::Store(row, df, square + n * kWidth);
      }
      transpose(square);
      for (int n = 0; n < kWidth && j + n < columns; ++n) {
        hn::Store(hn::Load(df, square + n * kWidth), df, to + (j + n) * to_step + i);
      }
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(eliminate);
void eliminate(RowsOut rows) {
  HWY_DYNAMIC_DISPATCH(eliminate)(rows);
}

HWY_EXPORT(subtract_adjoint_product);
void subtract_adjoint_product(RowsIn left, RowsIn right, RowsOut out, bool upper) {
  HWY_DYNAMIC_DISPATCH(subtract_adjoint_product)(left, right, out, upper);
}

HWY_EXPORT(transpose_plane);
void transpose_plane(const float* from, ptrdiff_t from_step, int rows, int columns, float* to,
                     ptrdiff_t to_step) {
  HWY_DYNAMIC_DISPATCH(transpose_plane)(from, from_step, rows, columns, to, to_step);
}

}  // namespace gr::mamimo
#endif
