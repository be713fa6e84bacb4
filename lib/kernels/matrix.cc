#include "kernels/matrix.h"

#include "kernels/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/matrix.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::ScalableTag<double> dd;
constexpr int kDoubles = hn::MaxLanes(dd);

void mirror_lower_triangle(Matrix& matrix, double sign) {
  const int size = matrix.rows(), padded = matrix.padded();
  for (int i = 0; i < size; ++i) {
    double *row = matrix.real(i), *column = matrix.real(0) + i;
    for (int j = 0; j <= i; ++j, column += 2 * padded) {
      const double re = sign * row[j], im = j == i ? 0 : sign * row[padded + j];
      column[0] = row[j] = re;
      column[padded] = -im, row[padded + j] = im;
    }
  }
}

// Gauss-Jordan elimination in its symmetric form, on the lower triangle. It leaves minus the
// inverse, and needs no pivoting on a positive definite matrix.
void invert(Matrix& matrix) {
  const int size = matrix.rows(), padded = matrix.padded();
  thread_local Aligned<double> scratch;
  scratch.assign(2 * padded, 0);
  double *const pivot = scratch.data(), *const values = matrix.real(0);
  const ptrdiff_t step = 2 * padded;
  for (int k = 0; k < size; ++k) {
    double* const own = values + k * step;
    for (int j = 0; j <= k; j += kDoubles) {
      hn::Store(hn::Load(dd, own + j), dd, pivot + j);
      hn::Store(hn::Load(dd, own + padded + j), dd, pivot + padded + j);
    }
    for (int j = k + 1; j < size; ++j) {
      pivot[j] = values[j * step + k], pivot[padded + j] = -values[j * step + padded + k];
    }
    const double scale = 1 / own[k];
    for (int j = 0; j < size; j += kDoubles) {
      const auto a = hn::Load(dd, pivot + j) * hn::Set(dd, scale);
      const auto b = hn::Load(dd, pivot + padded + j) * hn::Set(dd, scale);
      double* to = values + j * step + j;
      for (int i = j; i < size; ++i, to += step) {
        const auto re = hn::Set(dd, pivot[i]), im = hn::Set(dd, pivot[padded + i]);
        hn::Store(hn::NegMulAdd(im, b, hn::NegMulAdd(re, a, hn::Load(dd, to))), dd, to);
        hn::Store(hn::MulAdd(im, a, hn::NegMulAdd(re, b, hn::Load(dd, to + padded))), dd,
                  to + padded);
      }
      if (j <= k) hn::Store(a, dd, own + j), hn::Store(b, dd, own + padded + j);
    }
    for (int j = k + 1; j < size; ++j) {
      values[j * step + k] = pivot[j] * scale,
                        values[j * step + padded + k] = -pivot[padded + j] * scale;
    }
    own[k] = -scale;
  }
  mirror_lower_triangle(matrix, -1);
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
  mirror_lower_triangle(out, 1);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(invert);
void invert(Matrix& matrix) {
  HWY_DYNAMIC_DISPATCH(invert)(matrix);
}

HWY_EXPORT(weighted_covariance);
void weighted_covariance(const Matrix& vectors, const float* weights, Matrix& out) {
  HWY_DYNAMIC_DISPATCH(weighted_covariance)(vectors, weights, out);
}

}  // namespace gr::mamimo
#endif
