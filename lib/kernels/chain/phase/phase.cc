#include "kernels/chain/phase/phase.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/chain/phase/phase.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

#ifndef MAMIMO_PHASE_SUMS
#define MAMIMO_PHASE_SUMS
namespace gr::mamimo {
struct PhaseSums {
  float count, weight, missed, score, square, bound;
};
}  // namespace gr::mamimo
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// The weighted sums of the fourth powers, and of the products with the pilots, for each symbol.
// Returns the energy of all their terms.
float unmodulated(const Observed& seen, Complex* fourths, Complex* firsts) {
  const int padded = seen.values.padded();
  const Floats zero = hn::Zero(df);
  Floats energy = zero;
  for (int t = 0; t < seen.values.count(); ++t) {
    const int bits = seen.bits_in(t);
    const float mean = (bits == 1 ? -1 : bits == 2 ? 1 : 0.65f) * (seen.real_only ? 0.55f : 1);
    const float spread = seen.real_only ? 10 : bits <= 2 ? 0.3f : 3;
    Complexes fourth = zeros(), first = zeros();
    for (int lane = 0; lane < padded; lane += kWidth) {
      const Complexes z = load(seen.values.view()[t] + lane, padded);
      const Complexes pilot = load(seen.pilots.view()[t] + lane, padded);
      const auto [weight, gain] = load(seen.weights.view()[t] + lane, padded);
      const Floats noise = all(1) / hn::Max(weight, all(1e-6f)), more = noise + all(1);
      const auto counts = weight > zero, bare = add_norm(zero, pilot) == zero;
      const auto plain = hn::And(hn::And(counts, bare), add_norm(zero, z) < all(6));
      const Complexes kept{hn::IfThenElseZero(plain, z.re), hn::IfThenElseZero(plain, z.im)};
      const Complexes square = kept * kept;
      const Floats variance = hn::MulAdd(all(24) * noise, more * more * more, all(spread));
      const Complexes term = square * square * (all(-2 * mean) / variance);
      fourth = fourth + term, energy = add_norm(energy, term);
      if (hn::AllTrue(df, bare)) continue;
      const Complexes other = conj_product(pilot, z) *
                              hn::IfThenElseZero(counts, all(2) / hn::MulAdd(gain, gain, noise));
      first = first + other, energy = add_norm(energy, other);
    }
    fourths[t] = {sum(fourth.re), sum(fourth.im)}, firsts[t] = {sum(first.re), sum(first.im)};
  }
  return sum(energy);
}

void phase_sums(const Observed& seen, int t, Complex back, PhaseSums& out) {
  const int padded = seen.values.padded();
  const int bits = seen.bits_in(t);
  const float unit = bits == 1 ? 1 : std::sqrt(1.5f / ((1 << bits) - 1));
  const Floats zero = hn::Zero(df), one = all(1), last = all(std::max(0, (1 << bits / 2) - 2));
  Floats count = zero, total = zero, missed = zero, score = zero, square = zero, bound = zero;
  for (int lane = 0; lane < padded; lane += kWidth) {
    const Complexes turned = load(seen.values.view()[t] + lane, padded) * all(back);
    const Complexes pilot = load(seen.pilots.view()[t] + lane, padded);
    const Complexes weights = load(seen.weights.view()[t] + lane, padded);
    const Floats weight = weights.re, step = weights.im * all(unit);
    const Floats slope = hn::Max(all(1.5f) * step * step * weight, one);
    const Complexes scaled = (turned - pilot) * (one / hn::Max(step, all(1e-9f)));
    const auto decide = [&](Floats axis, Floats& soft, Floats& hard) MAMIMO_LAMBDA {
      const Floats even = hn::Round(axis * all(0.5f)) * all(2);
      const Floats border = hn::Min(hn::Max(even, hn::Neg(last)), last), past = axis - border;
      soft = border + hn::Min(hn::Max(past * slope, hn::Neg(one)), one);
      hard = border + hn::CopySign(one, past);
    };
    Complexes soft = scaled, hard = scaled;
    decide(scaled.re, soft.re, hard.re);
    if (bits == 1) {
      soft.im = hard.im = zero;
    } else if (!seen.real_only) {
      decide(scaled.im, soft.im, hard.im);
    }
    soft = add_product(pilot, soft, step), hard = add_product(pilot, hard, step);
    const Floats own = weight * hn::NegMulAdd(turned.re, soft.im, turned.im * soft.re);
    count += hn::IfThenElseZero(weight > zero, one);
    missed = hn::MulAdd(weight, add_norm(zero, turned - hard), missed);
    total += weight, score += own, square = hn::MulAdd(own, own, square);
    bound = hn::MulAdd(weight, add_norm(zero, soft), bound);
  }
  out = {sum(count), sum(total), sum(missed), sum(score), sum(square), sum(bound)};
}

void neighbour_sums(const Observed& seen, NeighbourLeakage& total) {
  const int padded = seen.values.padded();
  const Floats zero = hn::Zero(df);
  Complexes sums = zeros();
  Floats energy = zero, count = zero;
  for (int t = 0; t < seen.values.count(); ++t) {
    const float *z = seen.values.view()[t], *weights = seen.weights.view()[t];
    // Pairs that cross a multiple of kLanes are no neighbours.
    for (int lane = kWidth; lane < padded; lane += kWidth) {
      const bool starts = lane % kLanes == 0;
      const Complexes b = load(z + lane, padded);
      const Complexes a{hn::LoadU(df, z + lane - 1), hn::LoadU(df, z + padded + lane - 1)};
      const Floats left = add_norm(zero, a), right = add_norm(zero, b);
      const Floats both = hn::Load(df, weights + lane) * hn::LoadU(df, weights + lane - 1);
      const auto counts =
          hn::AndNot(hn::FirstN(df, starts), hn::And(both > zero, hn::Max(left, right) < all(6)));
      const Complexes product = conj_product(b, a) * (left - right);
      const Complexes term{hn::IfThenElseZero(counts, product.re),
                           hn::IfThenElseZero(counts, product.im)};
      sums = sums + term, energy = add_norm(energy, term);
      count += hn::IfThenElseZero(counts, all(1));
    }
  }
  total.sum += std::complex<double>(sum(sums.re), sum(sums.im));
  total.energy += sum(energy), total.count += sum(count);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(unmodulated);
HWY_EXPORT(phase_sums);
HWY_EXPORT(neighbour_sums);

namespace {

constexpr double kSure = 6, kMostSinr = 1e4, kLocked = 3.5, kStartVariance = 3e-3,
                 kOffsetVariance = 0.1;
constexpr int kStepsInACycle = 16, kMostSteps = 128, kPriorValues = 24;

struct Unmodulated {
  explicit Unmodulated(const Observed& seen) : fourths(seen.values.count()), firsts(fourths) {
    const float energy = HWY_DYNAMIC_DISPATCH(unmodulated)(seen, fourths.data(), firsts.data());
    locked = kLocked * std::sqrt(energy / 2);
  }
  double metric(const std::vector<float>& angles) const {
    double total = 0;
    for (size_t t = 0; t < angles.size(); ++t) {
      const Complex turn = std::polar(1.0f, -angles[t]), twice = turn * turn;
      total += (twice * twice * fourths[t] + turn * firsts[t]).real();
    }
    return total;
  }

  std::vector<Complex> fourths, firsts;
  double locked;  // the least metric that noise does not reach
};

double search(const Observed& seen, const Unmodulated& sums) {
  const int symbols = seen.values.count();
  const std::vector<Complex>&fourths = sums.fourths, &firsts = sums.firsts;
  double still = 0, most = 0;
  for (int t = 0; t < symbols; ++t) {
    still += fourths[t].real() + firsts[t].real();
    most += std::sqrt(std::norm(fourths[t])) + std::sqrt(std::norm(firsts[t]));
  }
  const double needed = std::max(still + kSure, sums.locked);
  if (most <= needed) return 0;
  const double far = std::max<double>({std::abs(seen.reference), symbols - 1 - seen.reference, 1});
  const double step = 2 * M_PI / (kStepsInACycle * far);
  const int count = std::min<int>(kStepsInACycle * far / 8, kMostSteps);
  std::vector<float> metric(2 * count + 1);
  for (int t = 0; t < symbols; ++t) {
    if (fourths[t] == Complex() && firsts[t] == Complex()) continue;
    const Complex once = std::polar<float>(1, -step * (t - seen.reference));
    const Complex four = once * once * once * once;
    Complex slow = 1, fast = 1;
    for (int i = 1; i <= count; ++i) {
      slow *= once, fast *= four;
      const float even = fast.real() * fourths[t].real() + slow.real() * firsts[t].real();
      const float odd = fast.imag() * fourths[t].imag() + slow.imag() * firsts[t].imag();
      metric[count + i] += even - odd, metric[count - i] += even + odd;
    }
  }
  metric[count] = still;
  const auto best = std::max_element(metric.begin(), metric.end());
  return *best > needed ? step * (best - metric.begin() - count) : 0;
}

class Meter {
 public:
  explicit Meter(const Observed& seen)
      : angles(seen.values.count()), information(angles.size()), seen_(seen) {}

  void measure(int symbol, double start) {
    PhaseSums sums;
    HWY_DYNAMIC_DISPATCH(phase_sums)(seen_, symbol, std::polar<float>(1, -start), sums);
    angles[symbol] = start, information[symbol] = 0;
    if (sums.count == 0 || !std::isfinite(sums.square + sums.missed + sums.bound)) return;
    const int axes = 1 + seen_.real_only;
    const double scale = 2 * std::min({1.0, sums.count / (axes * sums.missed + 1e-30),
                                       kMostSinr * sums.count / sums.weight});
    const double score = scale * sums.score, bound = scale * sums.bound / axes;
    const double scatter =
        (sums.count * scale * scale * sums.square - score * score) / std::max(sums.count - 1, 1.0f);
    const double left =
        std::max(axes * (scale * sums.missed - score * score / (bound + 1e-30)) / 2, 0.0);
    scatter_ += (scatter + 1e-4 * bound) / (left / sums.count + 1e-4);
    bound_ += bound;
    const double prior = kPriorValues * bound / sums.count + 1e-30;
    const double least =
        std::max(0.02, 1 - 4 * ((1 << seen_.bits_in(symbol)) - 1) * left / (scale * sums.weight));
    information[symbol] =
        bound * std::clamp((scatter_ + prior) / (bound_ + prior), least, 1.0) + 1e-30;
    angles[symbol] += std::clamp(score / information[symbol], -0.5, 0.5);
  }

  std::vector<double> angles, information;

 private:
  const Observed& seen_;
  double scatter_ = 0, bound_ = 0;
};

bool smooth(const Meter& meter, double reference, Phases& found) {
  const int symbols = meter.angles.size();
  double total = 0, first = 0, second = 1, level = 0, tilt = 0, count = 0;
  for (int t = 0; t < symbols; ++t) {
    const double weight = meter.information[t], time = t - reference;
    total += weight, first += weight * time, second += weight * time * time, count += weight > 0;
    level += weight * meter.angles[t], tilt += weight * time * meter.angles[t];
  }
  const double zeroth = total + 1 / kOffsetVariance, determinant = zeroth * second - first * first;
  const double offset = (second * level - first * tilt) / determinant;
  const double slope = (zeroth * tilt - first * level) / determinant;
  std::vector<double> walk(symbols), pivots(symbols);
  double excess = -count;
  for (int t = 0; t < symbols; ++t) {
    const double rest = meter.angles[t] - offset - slope * (t - reference);
    walk[t] = meter.information[t] * rest, excess += walk[t] * rest;
  }
  if (excess > kSure + 4 * std::sqrt(2 * count)) {
    const double stiffness = total * symbols / (15 * excess);
    for (int t = 0; t < symbols; ++t) {
      pivots[t] = meter.information[t] + stiffness * ((t > 0) + (t + 1 < symbols));
      if (t == 0) continue;
      pivots[t] -= stiffness * stiffness / pivots[t - 1];
      walk[t] += stiffness * walk[t - 1] / pivots[t - 1];
    }
    for (int t = symbols - 1; t >= 0; --t) {
      walk[t] = (walk[t] + (t + 1 < symbols ? stiffness * walk[t + 1] : 0)) / pivots[t];
    }
  } else if (offset * level + slope * tilt > 2 * kSure) {
    walk.assign(symbols, 0);
  } else {
    return false;
  }
  for (int t = 0; t < symbols; ++t) found.angles[t] = offset + slope * (t - reference) + walk[t];
  found.slope = slope;
  return true;
}

}  // namespace

bool follow_phase(const Observed& seen, Phases& found) {
  const int symbols = seen.values.count();
  found.angles.assign(symbols, 0), found.slope = 0;
  if (symbols < 2) return false;
  const Unmodulated sums(seen);
  const double slope = search(seen, sums);
  const int middle = std::clamp<int>(std::ceil(seen.reference), 0, symbols);
  Meter meter(seen);
  for (int side : {1, -1}) {
    double ahead = 0, variance = kStartVariance;
    for (int t = middle - (side < 0); t >= 0 && t < symbols; t += side) {
      const double start = slope * (t - seen.reference) + ahead;
      meter.measure(t, start);
      const double known = meter.information[t];
      variance += std::min(kStartVariance, 2e-4 * known);
      variance /= 1 + variance * known;
      ahead += variance * known * (meter.angles[t] - start);
    }
  }
  if (!smooth(meter, seen.reference, found)) return false;
  const bool locked = sums.metric(found.angles) >= sums.locked;
  Meter again(seen);
  for (int t = 0; locked && t < symbols; ++t) again.measure(t, found.angles[t]);
  found.angles.assign(symbols, 0), found.slope = 0;
  return locked && smooth(again, seen.reference, found);
}

void add_neighbour_leakage(const Observed& seen, NeighbourLeakage& total) {
  HWY_DYNAMIC_DISPATCH(neighbour_sums)(seen, total);
}

}  // namespace gr::mamimo
#endif
