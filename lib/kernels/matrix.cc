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

// Gauss-Jordan elimination, which needs no pivoting on a positive definite matrix.
void invert(Matrix& matrix) {
  const int size = matrix.rows(), padded = matrix.padded();
  for (int k = 0; k < size; ++k) {
    double* pivot = matrix.real(k);
    const double scale = 1 / pivot[k];
    for (int j = 0; j < 2 * padded; j += kDoubles) {
      hn::Store(hn::Load(dd, pivot + j) * hn::Set(dd, scale), dd, pivot + j);
    }
    for (int i = 0; i < size; ++i) {
      if (i == k) continue;
      double* row = matrix.real(i);
      const double factor_re = row[k], factor_im = row[padded + k];
      const auto re = hn::Set(dd, factor_re), im = hn::Set(dd, factor_im);
      for (int j = 0; j < padded; j += kDoubles) {
        const auto a = hn::Load(dd, pivot + j), b = hn::Load(dd, pivot + padded + j);
        hn::Store(hn::MulAdd(im, b, hn::NegMulAdd(re, a, hn::Load(dd, row + j))), dd, row + j);
        hn::Store(hn::NegMulAdd(im, a, hn::NegMulAdd(re, b, hn::Load(dd, row + padded + j))), dd,
                  row + padded + j);
      }
      row[k] = -factor_re * scale, row[padded + k] = -factor_im * scale;
    }
    pivot[k] = scale, pivot[padded + k] = 0;
  }
}

void weighted_covariance(const Matrix& vectors, const float* weights, Matrix& out) {
  const int size = vectors.columns(), padded = vectors.padded();
  out.reset(size, size);
  for (int d = 0; d < vectors.rows(); ++d) {
    const double* vector = vectors.real(d);
    for (int j = 0; j < padded; j += kDoubles) {
      const auto weight = hn::Set(dd, weights[d]);
      const auto a = weight * hn::Load(dd, vector + j);
      const auto b = weight * hn::Load(dd, vector + padded + j);
      double* to = out.real(0) + j;
      for (int i = 0; i < size; ++i, to += 2 * padded) {
        const auto re = hn::Set(dd, vector[i]), im = hn::Set(dd, vector[padded + i]);
        hn::Store(hn::MulAdd(im, b, hn::MulAdd(re, a, hn::Load(dd, to))), dd, to);
        hn::Store(hn::NegMulAdd(re, b, hn::MulAdd(im, a, hn::Load(dd, to + padded))), dd,
                  to + padded);
      }
    }
  }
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
