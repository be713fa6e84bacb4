#include "kernels/qam.h"

#include "kernels/ldpc.h"
#include "kernels/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/qam.cc"
#include <hwy/foreach_target.h>

#include "kernels/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

// On an axis whose points are the odd numbers: the squared distance from |x| to the nearest of
// `points` positive ones, and that point.
HWY_INLINE Floats distance_to_nearest(Floats size, int points, Floats& nearest) {
  constexpr hn::RebindToSigned<FloatTag> di;
  const Floats index = hn::Min(size * all(0.5f), all(points - 0.5f));
  nearest = hn::MulAdd(hn::ConvertTo(df, hn::ConvertTo(di, index)), all(2), all(1));
  return (size - nearest) * (size - nearest);
}

// Scales the values to those units, and returns the sum of distance^2 * SINR.
float normalise(Demapper::State& s, float unit, int points) {
  Floats total = hn::Zero(df), nearest;
  for (size_t i = 0; i < s.padded; i += kWidth) {
    Floats re = hn::Load(df, &s.real[i]), im = hn::Load(df, &s.imag[i]);
    Floats sinr = hn::Load(df, &s.sinr[i]);
    const auto usable = hn::And(hn::Abs(re) + hn::Abs(im) < all(1e9f), sinr > hn::Zero(df));
    re = hn::IfThenElseZero(usable, re * all(1 / unit));
    im = hn::IfThenElseZero(usable, im * all(1 / unit));
    sinr = hn::IfThenElseZero(usable, hn::Min(sinr, all(1e10f)));
    const Floats distance = distance_to_nearest(hn::Abs(re), points, nearest) +
                            distance_to_nearest(hn::Abs(im), points, nearest);
    total = hn::MulAdd(distance, sinr, total);
    hn::Store(re, df, &s.real[i]), hn::Store(im, df, &s.imag[i]), hn::Store(sinr, df, &s.sinr[i]);
  }
  return sum(total) * unit * unit;
}

}  // namespace

float demap(const Transport& transport, Demapper::State& s) {
  constexpr hn::Rebind<int8_t, FloatTag> db;
  const int half = transport.bits_per_symbol / 2, places = transport.places;
  const float unit = qam_unit(transport.bits_per_symbol);
  const float trust = 1 / std::max(1.0f, normalise(s, unit, 1 << (half - 1)) / places);
  const float steps = unit * unit * (transport.coded ? kStepsPerNat : 1e20f);
  const int8_t* const scrambling = transport.scrambling.data();
  int8_t* const llrs = s.llrs.data();
  const size_t padded = s.padded;

  Floats signal = hn::Zero(df), error = hn::Zero(df);
  for (size_t i = 0; i < padded; i += kWidth) {
    const Floats sinr = hn::Load(df, &s.sinr[i]) * all(trust), share = all(1) / (all(1) + sinr);
    signal = hn::MulAdd(sinr, share, signal);
    error += hn::IfThenElseZero(hn::Iota(df, i) < all(places), share);
    for (int axis = 0; axis < 2; ++axis) {
      // Each bit is the sign of x once the axis is folded at the bits before it.
      Floats x = hn::Load(df, axis ? &s.imag[i] : &s.real[i]), nearest;
      for (int level = 0, points = 1 << (half - 1); level < half; ++level, points /= 2) {
        const Floats size = hn::Abs(x);
        distance_to_nearest(size, points, nearest);
        // (size + 1)^2 - (size - nearest)^2
        const Floats margin = (nearest + all(1)) * (size + size + all(1) - nearest);
        const Floats llr =
            hn::CopySignToAbs(hn::Min(margin * sinr * all(steps), all(kMaxChannel)), x);
        const int bit = 2 * level + axis;
        const auto flip = hn::LoadU(db, scrambling + static_cast<size_t>(bit) * places + i);
        hn::Store((hn::DemoteTo(db, hn::NearestInt(llr)) ^ flip) - flip, db,
                  llrs + bit * padded + i);
        x = all(points) - size;
      }
    }
  }
  return 10 * std::log10(std::max(sum(signal) / sum(error), 1e-10f));
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

void qam_modulate(const uint8_t* bits, int places, int bits_per_symbol, Complex* values) {
  const int half = bits_per_symbol / 2;
  std::fill_n(values, places, 0);
  for (int level = half - 1; level >= 0; --level) {
    const float fold = qam_unit(bits_per_symbol) * (1 << (half - 1 - level));
    const uint8_t *re = bits + static_cast<size_t>(2 * level) * places, *im = re + places;
    for (int i = 0; i < places; ++i) {
      values[i] = {(1 - 2 * re[i]) * (fold - values[i].real()),
                   (1 - 2 * im[i]) * (fold - values[i].imag())};
    }
  }
}

HWY_EXPORT(demap);
float Demapper::run(const Transport& transport, const Symbols& symbols, int user) {
  state_.padded = round_up(transport.places, kLanes);
  state_.llrs.resize(state_.padded * transport.bits_per_symbol);
  const auto gather = [&](const Aligned<float>& from, Aligned<float>& to) {
    to.resize(state_.padded);
    float* next = to.data();
    for (const DataRun& run : transport.runs) {
      next = std::copy_n(&from[symbols.index(user, run.symbol, run.first)], run.count, next);
    }
    std::fill(next, to.data() + to.size(), 0.0f);
  };
  gather(symbols.real, state_.real);
  gather(symbols.imag, state_.imag);
  gather(symbols.sinr, state_.sinr);
  return HWY_DYNAMIC_DISPATCH(demap)(transport, state_);
}

}  // namespace gr::mamimo
#endif
