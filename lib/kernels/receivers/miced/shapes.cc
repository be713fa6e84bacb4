// The grid outgrows the cache, so each loop asks for the next subcarrier as it goes.
#include "kernels/receivers/miced/shapes.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/miced/shapes.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

HWY_INLINE void fetch_next(const float* values, ptrdiff_t stride, ptrdiff_t padded) {
  __builtin_prefetch(values + stride), __builtin_prefetch(values + stride + padded);
}

template <int kActive>
void cancel_terms(const ShapedChannel c, const Complex* sent, const RowsOut grid) {
  const ptrdiff_t padded = grid.padded, band = c.band, step = band * grid.stride;
  for (int k = 0; k < band; ++k) {
    for (int lane = 0; lane < padded; lane += kWidth) {
      Complexes terms[kActive];
      MAMIMO_UNROLL
      for (int j = 0; j < kActive; ++j) terms[j] = load_once(c.rows[j * band + k] + lane, padded);
      float* at = grid[k] + lane;
      const float* shape = c.shapes;
      const Complex* own = sent + k;
      for (int t = c.symbols; t > 0; --t, at += step, shape += c.terms, own += band) {
        fetch_next(at, grid.stride, padded);
        Complexes channel = terms[0] * all(shape[0]);
        MAMIMO_UNROLL
        for (int j = 1; j < kActive; ++j) channel = add_product(channel, terms[j], all(shape[j]));
        store(sub_product(load(at, padded), channel, all(*own)), at, padded);
      }
    }
  }
}

template <int kTerms>
void correlate_terms(const ShapedChannel c, const Complex* factors, const float* doubts,
                     const RowsIn grid, const RowsOut out) {
  const ptrdiff_t padded = grid.padded, band = c.band, step = band * grid.stride;
  const int active = c.rows.count / band;
  constexpr hn::FixedTag<float, kShapes> row;
  for (int k = 0; k < band; ++k) {
    HWY_ALIGN float leaning[kTerms][kShapes];
    for (int j = 0; j < active; ++j) {
      auto total = hn::Zero(row);
      for (int t = 0; t < c.symbols; ++t) {
        HWY_ALIGN float shape[kShapes] = {};
        std::copy_n(c.shapes + t * kTerms, kTerms, shape);
        total = hn::MulAdd(hn::Load(row, shape),
                           hn::Set(row, c.shapes[t * kTerms + j] * doubts[t * band + k]), total);
      }
      hn::Store(total, row, leaning[j]);
    }
    for (int lane = 0; lane < padded; lane += kWidth) {
      Complexes totals[kTerms];
      MAMIMO_UNROLL
      for (int i = 0; i < kTerms; ++i) totals[i] = zeros();
      const float *at = grid[k] + lane, *shape = c.shapes;
      const Complex* own = factors + k;
      for (int t = c.symbols; t > 0; --t, at += step, shape += kTerms, own += band) {
        fetch_next(at, grid.stride, padded);
        const Complexes value = load_once(at, padded) * all(*own);
        MAMIMO_UNROLL
        for (int i = 0; i < kTerms; ++i) totals[i] = add_product(totals[i], value, all(shape[i]));
      }
      for (int j = 0; j < active; ++j) {
        const Complexes term = load_once(c.rows[j * band + k] + lane, padded);
        MAMIMO_UNROLL
        for (int i = 0; i < kTerms; ++i)
          totals[i] = sub_product(totals[i], term, all(leaning[j][i]));
      }
      MAMIMO_UNROLL
      for (int i = 0; i < kTerms; ++i) store(totals[i], out[i * band + k] + lane, padded);
    }
  }
}

}  // namespace

void cancel_shaped(const ShapedChannel& channel, const Complex* sent, RowsOut grid) {
  constexpr std::array kByTerms = {cancel_terms<1>, cancel_terms<2>, cancel_terms<3>,
                                   cancel_terms<4>};
  static_assert(kByTerms.size() == kShapes);
  kByTerms[channel.rows.count / channel.band - 1](channel, sent, grid);
}

void correlate_shaped(const ShapedChannel& channel, const Complex* factors, const float* doubts,
                      RowsIn grid, RowsOut out) {
  constexpr std::array kByTerms = {correlate_terms<1>, correlate_terms<2>, correlate_terms<3>,
                                   correlate_terms<4>};
  kByTerms[channel.terms - 1](channel, factors, doubts, grid, out);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(cancel_shaped);
void cancel_shaped(const ShapedChannel& channel, const Complex* sent, RowsOut grid) {
  HWY_DYNAMIC_DISPATCH(cancel_shaped)(channel, sent, grid);
}

HWY_EXPORT(correlate_shaped);
void correlate_shaped(const ShapedChannel& channel, const Complex* factors, const float* doubts,
                      RowsIn grid, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(correlate_shaped)(channel, factors, doubts, grid, out);
}

}  // namespace gr::mamimo
#endif
