#include "kernels/sync/block_sums.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sync/block_sums.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

void running_matches(const ByBlocks* const* seen, const ByBlocks* sent, int symbols, int first,
                     std::vector<DmrsMatch>& out) {
  const int blocks = out.size() - 1;
  const ptrdiff_t seen_step = seen[0]->step(), sent_step = sent[0].step();
  ptrdiff_t seen_at[kBlockSubcarriers];
  for (int k = 0; k < kBlockSubcarriers; ++k)
    seen_at[k] = seen[0]->from(first + k) - seen[0]->from(0);
  DmrsMatch running = out[0] = {};
  for (int block = 0; block < blocks; block += kWidth) {
    Complexes total = zeros(), energy = zeros();
    for (int i = 0; i < symbols; ++i) {
      const float *a = seen[i]->from(0) + block, *b = sent[i].from(0) + block;
      for (int k = 0; k < kBlockSubcarriers; ++k, b += 2 * sent_step) {
        const Complexes term =
            Complexes{hn::LoadU(df, a + seen_at[k]), hn::LoadU(df, a + seen_at[k] + seen_step)} *
            Complexes{hn::LoadU(df, b), hn::LoadU(df, b + sent_step)};
        total = total + term;
        energy = {hn::MulAdd(term.re, term.re, energy.re), hn::MulAdd(term.im, term.im, energy.im)};
      }
    }
    HWY_ALIGN float sums[3][kWidth];
    store(total, sums[0]), hn::Store(energy.re + energy.im, df, sums[2]);
    for (int i = 0; i < std::min(kWidth, blocks - block); ++i)
      out[block + i + 1] = running += {{sums[0][i], sums[1][i]}, sums[2][i], 0};
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

ByBlocks::ByBlocks(const float* real, const float* imag, int count, Complex factor)
    : step_(count / kBlockSubcarriers + 1 + kLanes), values_(2 * kBlockSubcarriers * step_) {
  for (int k = 0; k < count; ++k) {
    const Complex value = factor * Complex(real[k], imag[k]);
    const ptrdiff_t at = from(k) - values_.data();
    values_[at] = value.real(), values_[at + step_] = value.imag();
  }
}

HWY_EXPORT(running_matches);
void running_matches(const ByBlocks* const* seen, const ByBlocks* sent, int symbols, int first,
                     std::vector<DmrsMatch>& out) {
  HWY_DYNAMIC_DISPATCH(running_matches)(seen, sent, symbols, first, out);
}

}  // namespace gr::mamimo
#endif
