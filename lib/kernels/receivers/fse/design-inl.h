// Designs one fractionally spaced equalizer in each lane.
#if defined(MAMIMO_FSE_DESIGN_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef MAMIMO_FSE_DESIGN_INL
#undef MAMIMO_FSE_DESIGN_INL
#else
#define MAMIMO_FSE_DESIGN_INL
#endif

#include "kernels/receivers/fse/fse.h"
#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// A channel at one point, from its values [neighbour].
HWY_INLINE Complexes at_point(const FsePlan& plan, const Complexes* channel, int point) {
  Complexes total = zeros();
  MAMIMO_UNROLL
  for (int j = 0; j < kFseNeighbours; ++j) {
    total = add_product(total, channel[j], all(plan.interpolation[point * kFseNeighbours + j]));
  }
  return total;
}

// Solves in place for the Hermitian Toeplitz matrix with this first column, by Cholesky.
inline void solve_toeplitz(const Complexes* column, int size, Complexes* values) {
  Complexes lower[kMaxFseTaps][kMaxFseTaps];
  Floats reciprocals[kMaxFseTaps];
  const Floats added = hn::MulAdd(column[0].re, all(1e-6f), all(1e-12f));
  for (int j = 0; j < size; ++j) {
    Floats explained = hn::Zero(df);
    for (int k = 0; k < j; ++k) explained = add_norm(explained, lower[j][k]);
    reciprocals[j] = all(1) / hn::Sqrt(hn::Max(column[0].re - explained, hn::Zero(df)) + added);
    for (int i = j + 1; i < size; ++i) {
      Complexes total = column[i - j];
      for (int k = 0; k < j; ++k) total = sub_product(total, lower[i][k], conj(lower[j][k]));
      lower[i][j] = total * reciprocals[j];
    }
    for (int k = 0; k < j; ++k) values[j] = sub_product(values[j], lower[j][k], values[k]);
    values[j] = values[j] * reciprocals[j];
  }
  for (int j = size - 1; j >= 0; --j) {
    for (int k = j + 1; k < size; ++k) {
      values[j] = sub_product(values[j], conj(lower[k][j]), values[k]);
    }
    values[j] = values[j] * reciprocals[j];
  }
}

// channel: [neighbour]; disturbance: [point]. Returns the gain that it took out of the taps.
inline Floats design_taps(const FsePlan& plan, const Complexes* channel, const Floats* disturbance,
                          Complexes* taps) {
  const int count = plan.taps();
  Complexes column[kMaxFseTaps], wanted[kMaxFseTaps];
  for (int k = 0; k < count; ++k) column[k] = wanted[k] = zeros();
  for (int point = 0; point < plan.points(); ++point) {
    const Complex* responses = &plan.responses[point * count];
    Complexes value = at_point(plan, channel, point);
    const Floats weight = all(plan.weights[point]);
    Complexes power = all(responses[0]) * (add_norm(disturbance[point], value) * weight);
    Complexes matched = conj(value) * weight;
    for (int k = 0; k < count; ++k) {
      column[k] = add_conj_product(column[k], all(responses[k]), power);
      wanted[k] = add_conj_product(wanted[k], all(responses[k]), matched);
    }
  }
  std::copy_n(wanted, count, taps);
  solve_toeplitz(column, count, taps);
  Complexes gain = zeros();
  for (int k = 0; k < count; ++k) gain = add_conj_product(gain, wanted[k], taps[k]);
  const Floats scale = hn::IfThenElseZero(gain.re > all(1e-6f), all(1) / gain.re);
  for (int k = 0; k < count; ++k) taps[k] = taps[k] * scale;
  return gain.re;
}

// The mean squared error that the taps leave.
inline Floats error_of(const FsePlan& plan, const Complexes* channel, const Floats* disturbance,
                       const Complexes* taps) {
  const int count = plan.taps();
  Floats error = all(plan.floor);
  for (int point = 0; point < plan.points(); ++point) {
    Complexes response = zeros();
    for (int k = 0; k < count; ++k) {
      response = add_product(response, taps[k], all(plan.responses[point * count + k]));
    }
    Complexes missed = add_product(all(Complex(-1)), response, at_point(plan, channel, point));
    const Floats passed = add_norm(hn::Zero(df), response) * disturbance[point];
    error = hn::MulAdd(add_norm(passed, missed), all(plan.weights[point]), error);
  }
  return error;
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
