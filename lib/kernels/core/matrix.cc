#include "kernels/core/matrix.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/matrix.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::ScalableTag<double> dd;
constexpr int kDoubles = hn::MaxLanes(dd);

// Multiplies element (i, j) of the lower triangle by sign * scales[i] * scales[j].
void scale_lower_triangle(Matrix& matrix, const double* scales, double sign) {
  for (int i = 0; i < matrix.rows(); ++i) {
    double *re = matrix.real(i), *im = matrix.imag(i);
    const auto own = hn::Set(dd, sign * scales[i]);
    for (int j = 0; j <= i; j += kDoubles) {
      const auto factor = own * hn::Load(dd, scales + j);
      hn::Store(hn::Load(dd, re + j) * factor, dd, re + j);
      hn::Store(hn::Load(dd, im + j) * factor, dd, im + j);
    }
  }
}

void mirror_lower_triangle(Matrix& matrix) {
  const int size = matrix.rows(), padded = matrix.padded();
  for (int i = 0; i < size; ++i) {
    double *row = matrix.real(i), *column = matrix.real(0) + i;
    for (int j = 0; j < i; ++j, column += 2 * padded) {
      column[0] = row[j], column[padded] = -row[padded + j];
    }
    row[padded + i] = 0;
  }
}

using Doubles = decltype(hn::Zero(dd));
struct Precise {
  Doubles re, im;
};

// total - conj(re + j im) * value
HWY_INLINE Precise sub_conj_product(Precise total, double re, double im, Precise value) {
  const Doubles a = hn::Set(dd, re), b = hn::Set(dd, im);
  return {hn::NegMulAdd(b, value.im, hn::NegMulAdd(a, value.re, total.re)),
          hn::MulAdd(b, value.re, hn::NegMulAdd(a, value.im, total.im))};
}

// Subtracts scales[p] * rows[p]^H rows[p] from the lower triangle's columns from `first` on.
template <int kPivots, int kVectors>
void subtract_pivots(Matrix& matrix, int first, const double* rows, const double* scales) {
  const ptrdiff_t size = matrix.rows(), padded = matrix.padded(), step = 2 * padded;
  Precise scaled[kVectors][kPivots];
  for (int v = 0; v < kVectors; ++v) {
    for (int p = 0; p < kPivots; ++p) {
      const double* own = rows + p * step + first + v * kDoubles;
      const Doubles scale = hn::Set(dd, scales[p]);
      scaled[v][p] = {hn::Load(dd, own) * scale, hn::Load(dd, own + padded) * scale};
    }
  }
  double* to = matrix.real(first) + first;
  const auto subtract = [&](auto vectors, ptrdiff_t i) HWY_ATTR {
    Precise totals[vectors];
    for (int v = 0; v < vectors; ++v)
      totals[v] = {hn::Load(dd, to + v * kDoubles), hn::Load(dd, to + padded + v * kDoubles)};
    for (int p = 0; p < kPivots; ++p) {
      for (int v = 0; v < vectors; ++v) {
        totals[v] = sub_conj_product(totals[v], rows[p * step + i], rows[p * step + padded + i],
                                     scaled[v][p]);
      }
    }
    for (int v = 0; v < vectors; ++v) {
      hn::Store(totals[v].re, dd, to + v * kDoubles),
          hn::Store(totals[v].im, dd, to + padded + v * kDoubles);
    }
    to += step;
  };
  ptrdiff_t i = first;
  for (; kVectors > 1 && i < first + kDoubles; ++i) subtract(std::integral_constant<int, 1>(), i);
  for (; i < size; ++i) subtract(std::integral_constant<int, kVectors>(), i);
}

// Eliminates kPivots columns from `first` on in one pass over the lower triangle. With u the
// pivot's row, d the pivot and u[k] lowered by 1, a step subtracts u^H u / d, and 2 from the pivot.
template <int kPivots>
void sweep(Matrix& matrix, int first, double* scratch) {
  const int size = matrix.rows(), padded = matrix.padded();
  const ptrdiff_t step = 2 * padded;
  double* const values = matrix.real(0);
  const auto load = [=](const double* at)
                        HWY_ATTR { return Precise{hn::Load(dd, at), hn::Load(dd, at + padded)}; };
  const auto store = [=](Precise v, double* at)
                         HWY_ATTR { hn::Store(v.re, dd, at), hn::Store(v.im, dd, at + padded); };
  double* const rows = scratch;
  double scales[kPivots];
  for (int p = 0; p < kPivots; ++p) {
    const int k = first + p;
    double* const row = rows + p * step;
    for (int j = 0; j <= k; j += kDoubles) store(load(values + k * step + j), row + j);
    for (int j = k + 1; j < size; ++j)
      row[j] = values[j * step + k], row[padded + j] = -values[j * step + padded + k];
  }
  for (int p = 0; p < kPivots; ++p) {
    double* const row = rows + p * step;
    const int k = first + p;
    scales[p] = 1 / row[k];
    row[k] -= 1, row[padded + k] = 0;
    for (int q = p + 1; q < kPivots; ++q) {
      const double re = row[first + q] * scales[p], im = row[padded + first + q] * scales[p];
      for (int j = 0; j < size; j += kDoubles) {
        store(sub_conj_product(load(rows + q * step + j), re, im, load(row + j)),
              rows + q * step + j);
      }
    }
  }
  for (int j = 0; j < size;) {
    // Two vectors of columns share what the rows need, where the registers hold them.
    const bool two = kDoubles == 8 && j + kDoubles < size;
    (two ? subtract_pivots<kPivots, 2> : subtract_pivots<kPivots, 1>)(matrix, j, rows, scales);
    j += (1 + two) * kDoubles;
  }
  for (int k = first; k < first + kPivots; ++k) values[k * step + k] -= 2;
}

// Gauss-Jordan elimination in its symmetric form, which needs no pivoting on a positive definite
// matrix and leaves minus the inverse. A diagonal of ones keeps the steps from cancelling digits.
void invert(Matrix& matrix) {
  constexpr int kPivots = 4;
  const int size = matrix.rows(), padded = matrix.padded();
  thread_local Aligned<double> scratch;
  scratch.assign((2 * kPivots + 1) * padded, 0);
  double* const scales = scratch.data() + 2 * kPivots * padded;
  for (int i = 0; i < size; ++i) scales[i] = 1 / std::sqrt(matrix.real(i)[i]);
  scale_lower_triangle(matrix, scales, 1);
  int first = 0;
  for (; first + kPivots <= size; first += kPivots) sweep<kPivots>(matrix, first, scratch.data());
  for (; first < size; ++first) sweep<1>(matrix, first, scratch.data());
  scale_lower_triangle(matrix, scales, -1);
  mirror_lower_triangle(matrix);
}

void to_rows(const Matrix& matrix, RowsOut out) {
  constexpr hn::Rebind<float, decltype(dd)> half;
  const int padded = matrix.padded();
  for (int i = 0; i < matrix.rows(); ++i) {
    const double* from = matrix.real(i);
    for (int j = 0; j < padded; j += kDoubles) {
      hn::Store(hn::DemoteTo(half, hn::Load(dd, from + j)), half, out[i] + j);
      hn::Store(hn::DemoteTo(half, hn::Load(dd, from + padded + j)), half, out[i] + out.padded + j);
    }
  }
}

void weighted_covariance(const Matrix& vectors, const float* weights, Matrix& out) {
  constexpr int kRows = 4;
  const int size = vectors.columns(), padded = vectors.padded();
  out.reset(size, size);
  for (int j = 0; j < size; j += kDoubles) {
    for (int first = j / kRows * kRows; first < size; first += kRows) {
      decltype(hn::Zero(dd)) re[kRows], im[kRows];
      for (int i = 0; i < kRows; ++i) re[i] = im[i] = hn::Zero(dd);
      const double* vector = vectors.real(0);
      for (int d = 0; d < vectors.rows(); ++d, vector += 2 * padded) {
        const auto weight = hn::Set(dd, weights[d]);
        const auto a = weight * hn::Load(dd, vector + j),
                   b = weight * hn::Load(dd, vector + padded + j);
        for (int i = 0; i < kRows; ++i) {
          const auto x = hn::Set(dd, vector[first + i]),
                     y = hn::Set(dd, vector[padded + first + i]);
          re[i] = hn::MulAdd(y, b, hn::MulAdd(x, a, re[i]));
          im[i] = hn::NegMulAdd(x, b, hn::MulAdd(y, a, im[i]));
        }
      }
#pragma GCC unroll 4
      for (int i = 0; i < kRows; ++i) {
        if (first + i == size) break;
        hn::Store(re[i], dd, out.real(first + i) + j),
            hn::Store(im[i], dd, out.imag(first + i) + j);
      }
    }
  }
  mirror_lower_triangle(out);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(invert);
void invert(Matrix& matrix) {
  HWY_DYNAMIC_DISPATCH(invert)(matrix);
}

HWY_EXPORT(to_rows);
void to_rows(const Matrix& matrix, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(to_rows)(matrix, out);
}

HWY_EXPORT(weighted_covariance);
void weighted_covariance(const Matrix& vectors, const float* weights, Matrix& out) {
  HWY_DYNAMIC_DISPATCH(weighted_covariance)(vectors, weights, out);
}

}  // namespace gr::mamimo
#endif
