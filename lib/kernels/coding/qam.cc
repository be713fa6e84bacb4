#include "kernels/coding/qam.h"

#include <array>

#include "kernels/coding/ldpc.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/coding/qam.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

// On an axis whose points are the odd numbers: the nearest of `points` positive ones to |x|.
HWY_INLINE Floats nearest_point(Floats size, int points) {
  constexpr hn::RebindToSigned<FloatTag> di;
  if (points == 1) return all(1);
  return hn::ConvertTo(df, hn::ConvertTo(di, hn::Min(size, all(2 * points - 1))) | hn::Set(di, 1));
}

// Gathers a user's values in those units, and returns the sum of distance^2 * SINR.
HWY_INLINE float normalise(const Transport& transport, const Symbols& symbols, int user,
                           Demapper::State& s, float unit, int points, bool real_only) {
  float *real = s.real.data(), *imag = s.imag.data(), *sinrs = s.sinr.data();
  Floats total = hn::Zero(df);
  const auto add = [&](Floats re, Floats im, Floats sinr, int count) MAMIMO_LAMBDA {
    const auto usable = hn::And(hn::Abs(re) + hn::Abs(im) < all(1e9f), sinr > hn::Zero(df));
    re = hn::IfThenElseZero(usable, re * all(1 / unit));
    im = hn::IfThenElseZero(usable, im * all(1 / unit));
    sinr = hn::IfThenElseZero(usable, hn::Min(sinr, all(1e10f)));
    const Complexes miss = {hn::Abs(re) - nearest_point(hn::Abs(re), points),
                            real_only ? im : hn::Abs(im) - nearest_point(hn::Abs(im), points)};
    total = hn::MulAdd(add_norm(hn::Zero(df), miss), sinr, total);
    hn::StoreU(re, df, real), hn::StoreU(im, df, imag), hn::StoreU(sinr, df, sinrs);
    real += count, imag += count, sinrs += count;
  };
  // What does not fill a vector waits here, since pilots may cut the runs very short.
  HWY_ALIGN float rest[3][kWidth];
  int waiting = 0;
  const auto flush = [&]() MAMIMO_LAMBDA {
    if (waiting == 0) return;
    add(hn::Load(df, rest[0]), hn::Load(df, rest[1]),
        hn::IfThenElseZero(hn::FirstN(df, waiting), hn::Load(df, rest[2])), waiting);
    waiting = 0;
  };
  for (auto& part : rest) hn::Store(hn::Zero(df), df, part);
  const DataRun gathered{0, 0, transport.places};
  const bool layered = transport.layers > 1;
  for (size_t i = 0; i < (layered ? 1 : transport.runs.size()); ++i) {
    const DataRun& run = layered ? gathered : transport.runs[i];
    const size_t at = symbols.index(user, run.symbol, run.first);
    const float *re = &symbols.real[at], *im = &symbols.imag[at], *sinr = &symbols.sinr[at];
    const int count = run.count;
    int k = 0;
    if (count >= kWidth) flush();
    for (; k + kWidth <= count; k += kWidth)
      add(hn::LoadU(df, re + k), hn::LoadU(df, im + k), hn::LoadU(df, sinr + k), kWidth);
    for (; k < count; ++k) {
      rest[0][waiting] = re[k], rest[1][waiting] = im[k], rest[2][waiting] = sinr[k];
      if (++waiting == kWidth) flush();
    }
  }
  flush();
  for (Aligned<float>* plane : {&s.real, &s.imag, &s.sinr})
    std::fill(plane->begin() + transport.places, plane->end(), 0.0f);
  return sum(total) * unit * unit;
}

// The lowest bytes of four vectors, in order.
HWY_INLINE auto lowest_bytes(const Floats* v) {
  constexpr hn::Repartition<uint16_t, FloatTag> dw;
  constexpr hn::Repartition<uint8_t, FloatTag> db;
  const auto halves = [&](int i) MAMIMO_LAMBDA {
    return hn::BitCast(db, hn::ConcatEven(dw, hn::BitCast(dw, v[i + 1]), hn::BitCast(dw, v[i])));
  };
  return hn::ConcatEven(db, halves(2), halves(0));
}

// kHalf bits lie on each axis. BPSK has only the real one.
template <int kHalf, int kAxes = 2>
float demap_axes(const Transport& transport, const Symbols& symbols, int user, Demapper::State& s) {
  constexpr hn::Repartition<uint8_t, FloatTag> db;
  constexpr int kPoints = 1 << (kHalf - 1), kBatch = 4 * kWidth;
  const size_t places = transport.places, padded = s.padded;
  const float unit = kAxes == 1 ? 1 : qam_unit(2 * kHalf);
  const float missed = normalise(transport, symbols, user, s, unit, kPoints, kAxes == 1);
  const float trust = s.trust = 1 / std::max(1.0f, missed / places);
  const float steps = unit * unit * s.steps_per_nat;
  const auto* const scrambling = reinterpret_cast<const uint8_t*>(transport.scrambling.data());
  auto* const llrs = reinterpret_cast<uint8_t*>(s.llrs.data());
  const float *const axes[2] = {s.real.data(), s.imag.data()}, *const sinrs = s.sinr.data();

  Floats signal = hn::Zero(df), error = hn::Zero(df), ratios[2 * kHalf][4];
  for (size_t first = 0; first < places; first += kBatch) {
    for (size_t n = 0, i = first; n < 4; ++n, i += kWidth) {
      const Floats sinr = hn::Load(df, sinrs + i) * all(trust), share = all(1) / (all(1) + sinr);
      signal = hn::MulAdd(sinr, share, signal);
      error +=
          i + kWidth <= places ? share : hn::IfThenElseZero(hn::Iota(df, i) < all(places), share);
      const Floats gain = sinr * all(steps);
      MAMIMO_UNROLL
      for (int axis = 0; axis < kAxes; ++axis) {
        // Each bit is the sign of x once the axis is folded at the bits before it.
        Floats x = hn::Load(df, axes[axis] + i), nearest = nearest_point(hn::Abs(x), kPoints);
        MAMIMO_UNROLL
        for (int level = 0; level < kHalf; ++level) {
          const int points = kPoints >> level;
          const Floats size = hn::Abs(x);
          // (size + 1)^2 - (size - nearest)^2
          const Floats margin =
              points == 1 ? size * all(4)
                          : (nearest + all(1)) * hn::MulAdd(size, all(2), all(1) - nearest);
          const Floats llr = hn::Min(margin * gain, all(kMaxChannel)) | (x ^ size);
          // The addition leaves the rounded value in the lowest byte.
          ratios[2 * level + axis][n] = llr + all(0x1.8p23f);
          x = all(points) - size, nearest = hn::Abs(all(points) - nearest);
        }
      }
    }
    for (int bit = 0; bit < kAxes * kHalf; ++bit) {
      const uint8_t* flips = scrambling + bit * places + first;
      HWY_ALIGN uint8_t last[kBatch];
      if (first + kBatch > places) {
        std::fill(std::copy_n(flips, places - first, last), last + kBatch, 0);
        flips = last;
      }
      const auto flip = hn::LoadU(db, flips);
      hn::Store((lowest_bytes(ratios[bit]) ^ flip) - flip, db, llrs + bit * padded + first);
    }
  }
  return 10 * std::log10(std::max(sum(signal) / sum(error), 1e-10f));
}

}  // namespace

float demap(const Transport& transport, const Symbols& symbols, int user, Demapper::State& s) {
  constexpr std::array kByHalf = {demap_axes<1, 1>, demap_axes<1>, demap_axes<2>, demap_axes<3>,
                                  demap_axes<4>};
  return kByHalf[transport.bits_per_symbol / 2](transport, symbols, user, s);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

void qam_modulate(const uint8_t* bits, int places, int bits_per_symbol, Complex* values) {
  const int half = bits_per_symbol / 2;
  std::fill_n(values, places, 0);
  for (int i = 0; bits_per_symbol == 1 && i < places; ++i) values[i] = 1 - 2 * bits[i];
  for (int level = half - 1; level >= 0; --level) {
    const float fold = qam_unit(bits_per_symbol) * (1 << (half - 1 - level));
    const uint8_t *re = bits + static_cast<size_t>(2 * level) * places, *im = re + places;
    for (int i = 0; i < places; ++i) {
      values[i] = {(1 - 2 * re[i]) * (fold - values[i].real()),
                   (1 - 2 * im[i]) * (fold - values[i].imag())};
    }
  }
}

namespace {

struct Bit {
  float leaning, information;
};

const std::array<Bit, 256> kBits = [] {
  std::array<Bit, 256> bits;
  for (int llr = -128; llr < 128; ++llr) {
    const double p = 1 / (1 + std::exp(-1.0 * llr / kStepsPerNat));
    bits[llr + 128] = {float(2 * p - 1), float(1 + p * std::log2(p) + (1 - p) * std::log2(1 - p))};
  }
  return bits;
}();

}  // namespace

float bit_information(const std::vector<int8_t>& llrs) {
  double total = 0;
  for (int8_t llr : llrs) total += kBits[llr + 128].information;
  return total / std::max<size_t>(llrs.size(), 1);
}

void soft_symbols(const int8_t* llrs, int places, int bits_per_symbol, Complex* mean,
                  float* variance) {
  const int half = bits_per_symbol / 2;
  const float unit = qam_unit(bits_per_symbol);
  for (int i = 0; i < places; ++i) {
    float first[2] = {}, second[2] = {};
    for (int bit = bits_per_symbol - 1; bit >= 0; --bit) {
      const Bit& known = kBits[llrs[static_cast<size_t>(bit) * places + i] + 128];
      const float fold = unit * (1 << (half - 1 - bit / 2));
      second[bit % 2] += fold * (fold - 2 * first[bit % 2]);
      first[bit % 2] = known.leaning * (fold - first[bit % 2]);
    }
    mean[i] = {first[0], first[1]};
    variance[i] = std::max(second[0] + second[1] - std::norm(mean[i]), 0.0f);
  }
}

static void take_given_llrs(const Transport& transport, const Symbols& symbols, int user,
                            Demapper::State& s) {
  const std::vector<DataRun> gathered{{0, 0, transport.places}};
  size_t place = 0;
  for (const DataRun& run : transport.layers > 1 ? gathered : transport.runs) {
    const float* given =
        &symbols.llrs[symbols.index(user, run.symbol, run.first) * Symbols::kMostBits];
    for (int i = 0; i < run.count; ++i, ++place, given += Symbols::kMostBits) {
      for (size_t bit = 0; bit < size_t(transport.bits_per_symbol); ++bit) {
        const float steps = std::isnan(given[bit]) ? 0 : given[bit] * s.steps_per_nat;
        const int llr = std::lrint(std::clamp<float>(steps, -kMaxChannel, kMaxChannel));
        s.llrs[bit * s.padded + place] =
            transport.scrambling[bit * transport.places + place] ? -llr : llr;
      }
    }
  }
}

HWY_EXPORT(demap);
float Demapper::run(const Transport& transport, const Symbols& symbols, int user, bool signs_only) {
  state_.steps_per_nat = signs_only ? 1e20f : kStepsPerNat;
  state_.padded = round_up(transport.places, 4 * kLanes);
  state_.llrs.resize(state_.padded * transport.bits_per_symbol);
  for (auto* plane : {&state_.real, &state_.imag, &state_.sinr})
    plane->resize(state_.padded + kLanes);
  const float sinr_db = HWY_DYNAMIC_DISPATCH(demap)(transport, symbols, user, state_);
  if (!symbols.llrs.empty()) take_given_llrs(transport, symbols, user, state_);
  return sinr_db;
}

}  // namespace gr::mamimo
#endif
