#include "kernels/delay_profile.h"

#include "kernels/algebra.h"
#include "kernels/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/delay_profile.cc"
#include <hwy/foreach_target.h>

#include "kernels/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

constexpr int kIterations = 16;

void explain(DelayProfile::State& s) {
  for (int i = 0; i < s.padded; i += kWidth) {
    hn::Store(hn::Load(df, &s.periodogram[i]) / hn::Load(df, &s.totals[i]), df, &s.powers[i]);
  }
  // A pair of vectors stands in for a complex one: two sums in flight hide the additions' latency.
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    for (int i = 0; i < s.padded; i += 2 * kWidth) {
      Complexes even = load(&s.floor[i]), odd = zeros();
      for (int j = 0; j < s.bins; j += 2) {
        even = add_product(even, load(&s.blur[j * s.padded + i]), all(s.powers[j]));
        odd = add_product(odd, load(&s.blur[(j + 1) * s.padded + i]), all(s.powers[j + 1]));
      }
      const Complexes expected = even + odd, seen = load(&s.periodogram[i]);
      const Complexes low = {all(1) / expected.re, all(1) / expected.im};
      store(low, &s.low[i]);
      store({seen.re * low.re * low.re, seen.im * low.im * low.im}, &s.high[i]);
    }
    for (int i = 0; i < s.padded; i += 2 * kWidth) {
      Complexes high = zeros(), low = {all(1e-30f), all(1e-30f)};
      for (int j = 0; j < s.bins; ++j) {
        const Complexes blur = load(&s.blur[j * s.padded + i]);
        high = add_product(high, blur, all(s.high[j]));
        low = add_product(low, blur, all(s.low[j]));
      }
      const Complexes powers = load(&s.powers[i]);
      store({powers.re * (high.re / low.re), powers.im * (high.im / low.im)}, &s.powers[i]);
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

DelayAtoms::DelayAtoms(const std::vector<std::complex<double>>& atoms, int rank)
    : atoms_(atoms.size() / rank, rank),
      lanes_(rank, delays()),
      seen_(rank, delays()),
      gram_(rank * rank) {
  for (size_t i = 0; i < atoms.size(); ++i) {
    atoms_.add(i / rank, i % rank, atoms[i]);
    lanes_.view().set(i % rank, i / rank, Complex(std::conj(atoms[i])));
  }
}

void DelayAtoms::periodogram(RowsIn coefficients, int parts, int part_rows, float* bins) {
  const int rank = lanes_.count(), count = delays(), apart = lanes_.padded();
  gram_matrix(coefficients, parts, part_rows, gram_.data());
  multiply(MatrixView<Complex>{gram_.data(), rank}, lanes_.view(), seen_.view());
  std::fill_n(bins, count, 0);
  for (int row = 0; row < rank; ++row) {
    const float *a = lanes_.view()[row], *b = seen_.view()[row];
    for (int d = 0; d < count; ++d) bins[d] += a[d] * b[d] + a[apart + d] * b[apart + d];
  }
  for (int d = 0; d < count; ++d) bins[d] = std::max(bins[d], 0.0f);
}

DelayProfile::DelayProfile(const std::vector<float>& blur, const std::vector<float>& floor) {
  const int bins = state_.bins = floor.size(), padded = state_.padded = round_up(bins, 2 * kLanes);
  state_.blur.resize(padded * padded);
  for (auto* v : {&state_.periodogram, &state_.powers, &state_.high, &state_.low})
    v->resize(padded);
  state_.floor.assign(padded, 1);
  state_.totals.assign(padded, 1);
  for (int i = 0; i < bins; ++i) {
    state_.floor[i] = floor[i];
    state_.totals[i] = 0;
    for (int j = 0; j < bins; ++j)
      state_.totals[i] += state_.blur[i * padded + j] = blur[i * bins + j];
  }
}

HWY_EXPORT(explain);
const float* DelayProfile::run(const std::vector<float>& periodogram) {
  std::copy(periodogram.begin(), periodogram.end(), state_.periodogram.begin());
  HWY_DYNAMIC_DISPATCH(explain)(state_);
  return state_.powers.data();
}

}  // namespace gr::mamimo
#endif
