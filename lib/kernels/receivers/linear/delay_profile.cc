#include "kernels/receivers/linear/delay_profile.h"

#include "kernels/core/algebra.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/linear/delay_profile.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

constexpr int kIterations = 16;

// kVectors vectors of bins at once, which with two sums for each hides the additions' latency.
template <int kVectors>
void explain_by(DelayProfile::State& s) {
  const ptrdiff_t padded = s.padded;
  const float *const blur = s.blur.data(), *const seen = s.periodogram.data();
  float *const powers = s.powers.data(), *const high = s.high.data(), *const low = s.low.data();
  for (int i = 0; i < padded; i += kWidth) {
    hn::Store(hn::Load(df, seen + i) / hn::Load(df, &s.totals[i]), df, powers + i);
  }
  Floats first[kVectors], second[kVectors];
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    for (int i = 0; i < padded; i += kVectors * kWidth) {
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v)
        first[v] = hn::Load(df, &s.floor[i + v * kWidth]), second[v] = all(0);
      const float *row = blur + i, *next = row + padded;
      for (int j = 0; j < s.bins; j += 2, row += 2 * padded, next = unforeseen(next + 2 * padded)) {
        MAMIMO_UNROLL
        for (int v = 0; v < kVectors; ++v) {
          first[v] = hn::MulAdd(hn::Load(df, row + v * kWidth), all(powers[j]), first[v]);
          second[v] = hn::MulAdd(hn::Load(df, next + v * kWidth), all(powers[j + 1]), second[v]);
        }
      }
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        const Floats inverse = all(1) / (first[v] + second[v]);
        hn::Store(inverse, df, low + i + v * kWidth);
        hn::Store(hn::Load(df, seen + i + v * kWidth) * inverse * inverse, df,
                  high + i + v * kWidth);
      }
    }
    for (int i = 0; i < padded; i += kVectors * kWidth) {
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v) first[v] = all(0), second[v] = all(1e-30f);
      const float* row = blur + i;
      for (int j = 0; j < s.bins; ++j, row += padded) {
        MAMIMO_UNROLL
        for (int v = 0; v < kVectors; ++v) {
          const Floats spread = in_register(hn::Load(df, row + v * kWidth));
          first[v] = hn::MulAdd(spread, all(high[j]), first[v]);
          second[v] = hn::MulAdd(spread, all(low[j]), second[v]);
        }
      }
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        float* own = powers + i + v * kWidth;
        hn::Store(hn::Load(df, own) * (first[v] / second[v]), df, own);
      }
    }
  }
}

void explain(DelayProfile::State& s) {
  s.padded % (4 * kWidth) ? explain_by<2>(s) : explain_by<4>(s);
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
