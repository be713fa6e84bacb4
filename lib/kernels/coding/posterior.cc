#include "kernels/coding/posterior.h"

#include <array>

#include "kernels/coding/ldpc.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/coding/posterior.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

constexpr int kMostLayers = 4;
// The share of a belief that may be put down to the symbol's own detection.
constexpr float kMostEcho = 0.8f;

// About exp(-x), as (1 - x / 64 + x^2 / 8192)^64: within 1% wherever that exceeds 0.002.
HWY_INLINE Floats falling(Floats x) {
  x = hn::Min(x, all(40)) * all(1.0f / 64);
  Floats value = hn::MulAdd(hn::MulSub(x, all(0.5f), all(1)), x, all(1));
  MAMIMO_UNROLL
  for (int i = 0; i < 6; ++i) value *= value;
  return value;
}

// On an axis whose points are the odd numbers. The first bit is the top one of the label.
constexpr int level_of(int label, int half) {
  int level = 0;
  for (int i = 0; i < half; ++i) level = (label >> i & 1 ? -1 : 1) * ((1 << i) - level);
  return level;
}

template <int kHalf>
struct Weighing {
  static constexpr int kLevels = 1 << kHalf, kBatch = 64;
  const Demapper::State& s;
  const size_t places;
  const float unit = qam_unit(2 * kHalf);
  HWY_ALIGN float priors[2 * kHalf][kBatch] = {};  // in nats

  int start_batch(const int8_t* added, size_t first) {
    const int count = std::min<size_t>(kBatch, places - first);
    for (int bit = 0; bit < 2 * kHalf; ++bit) {
      const int8_t* const own = added + bit * places + first;
      for (int i = 0; i < count; ++i) priors[bit][i] = own[i] * (1.0f / kStepsPerNat);
    }
    return count;
  }
  HWY_INLINE Floats prior(int level, int axis, size_t at) const {
    return hn::Load(df, priors[2 * level + axis] + at % kBatch);
  }
  static constexpr bool is_set(int label, int level) { return label >> (kHalf - 1 - level) & 1; }

  // Minus the logarithm of each level's chance, but for a common part. Returns the least.
  HWY_INLINE Floats find_costs(size_t at, int axis, Floats* costs) const {
    const Floats gain = hn::Load(df, &s.sinr[at]) * all(s.trust * unit * unit);
    const Floats x = hn::Load(df, &(axis ? s.imag : s.real)[at]);
    Floats least = all(3e38f);
    MAMIMO_UNROLL
    for (int label = 0; label < kLevels; ++label) {
      const Floats miss = x - all(level_of(label, kHalf));
      costs[label] = gain * miss * miss;
      MAMIMO_UNROLL
      for (int i = 0; i < kHalf; ++i) {
        if (is_set(label, i)) costs[label] += prior(i, axis, at);
      }
      least = hn::Min(least, costs[label]);
    }
    return least;
  }
};

template <int kHalf>
void demap_again(const Transport& transport, Demapper::State& s, const int8_t* added) {
  using Own = Weighing<kHalf>;
  Own own{s, size_t(transport.places)};
  HWY_ALIGN float ratios[2 * kHalf][Own::kBatch];
  for (size_t first = 0; first < own.places; first += Own::kBatch) {
    const int count = own.start_batch(added, first);
    for (int n = 0; n < count; n += kWidth) {
      for (int axis = 0; axis < 2; ++axis) {
        Floats costs[Own::kLevels];
        own.find_costs(first + n, axis, costs);
        MAMIMO_UNROLL
        for (int i = 0; i < kHalf; ++i) {
          Floats least[2] = {all(3e38f), all(3e38f)};
          MAMIMO_UNROLL
          for (int label = 0; label < Own::kLevels; ++label)
            least[Own::is_set(label, i)] = hn::Min(least[Own::is_set(label, i)], costs[label]);
          const Floats steps =
              (least[1] - least[0] - own.prior(i, axis, first + n)) * all(kStepsPerNat);
          hn::Store(hn::Round(hn::Max(hn::Min(steps, all(kMaxChannel)), all(-kMaxChannel))), df,
                    ratios[2 * i + axis] + n);
        }
      }
    }
    for (int bit = 0; bit < 2 * kHalf; ++bit) {
      const int8_t* __restrict flips = &transport.scrambling[bit * own.places + first];
      int8_t* __restrict to = &s.llrs[bit * s.padded + first];
      for (int i = 0; i < count; ++i) to[i] = (int8_t(int(ratios[bit][i])) ^ flips[i]) - flips[i];
    }
  }
}

template <int kHalf>
void weigh_points(const Transport& transport, const Demapper::State& s, const int8_t* added,
                  Posterior& out) {
  constexpr int kLevels = 1 << kHalf;
  Weighing<kHalf> own{s, size_t(transport.places)};
  const float unit = own.unit;
  for (size_t first = 0; first < own.places; first += own.kBatch) {
    for (size_t at = first, end = first + own.start_batch(added, first); at < end; at += kWidth) {
      Floats variance = all(0);
      for (int axis = 0; axis < 2; ++axis) {
        Floats costs[kLevels];
        const Floats least = own.find_costs(at, axis, costs);
        Floats total = all(0), mean = all(0), spread = all(0);
        MAMIMO_UNROLL
        for (int label = 0; label < kLevels; ++label) {
          total += costs[label] = falling(costs[label] - least);
          mean = hn::MulAdd(costs[label], all(level_of(label, kHalf)), mean);
        }
        const Floats share = all(1) / total;
        mean *= share;
        MAMIMO_UNROLL
        for (int label = 0; label < kLevels; ++label) {
          const Floats miss = mean - all(level_of(label, kHalf));
          spread = hn::MulAdd(costs[label], miss * miss, spread);
        }
        hn::Store(mean * all(unit), df, &(axis ? out.imag : out.real)[at]);
        variance = hn::MulAdd(spread, share, variance);
      }
      hn::Store(variance * all(unit * unit), df, &out.variance[at]);
    }
  }
}

}  // namespace

void weigh(const Transport& transport, const Demapper::State& s, const int8_t* added,
           Posterior& out) {
  constexpr std::array kByHalf = {weigh_points<1>, weigh_points<2>, weigh_points<3>,
                                  weigh_points<4>};
  kByHalf[transport.bits_per_symbol / 2 - 1](transport, s, added, out);
}

void take_echo_out(const Transport& transport, const Demapper::State& s, Posterior& p) {
  const int layers = transport.layers, places = transport.places;
  // The layers take turns, so the pulls of kWidth * layers places repeat.
  HWY_ALIGN float cycle[kMostLayers * kWidth] = {};
  for (int i = 0, n = 0; i < places; i += kWidth, n = n + 1 == layers ? 0 : n + 1) {
    float* const own = cycle + n * kWidth;
    hn::Store(hn::MulAdd(hn::Load(df, &p.variance[i]), hn::Load(df, &s.sinr[i]), hn::Load(df, own)),
              df, own);
  }
  float totals[kMostLayers] = {};
  for (int i = 0; i < layers * kWidth; ++i) totals[i % layers] += cycle[i];
  for (int i = 0; i < layers * kWidth; ++i) {
    const float echo = std::min(s.trust * totals[i % layers] * layers / places, kMostEcho);
    cycle[i] = echo / (1 - echo);
  }
  const Floats unit = all(qam_unit(transport.bits_per_symbol));
  for (int i = 0, n = 0; i < places; i += kWidth, n = n + 1 == layers ? 0 : n + 1) {
    const Complexes mean = {hn::Load(df, &p.real[i]), hn::Load(df, &p.imag[i])};
    const Complexes seen = {hn::Load(df, &s.real[i]), hn::Load(df, &s.imag[i])};
    const Complexes change = (mean - seen * unit) * hn::Load(df, cycle + n * kWidth);
    hn::Store(mean.re + change.re, df, &p.real[i]), hn::Store(mean.im + change.im, df, &p.imag[i]);
    hn::Store(add_norm(hn::Load(df, &p.variance[i]), change), df, &p.variance[i]);
  }
}

void redemap(const Transport& transport, Demapper::State& s, const int8_t* added) {
  constexpr std::array kByHalf = {demap_again<2>, demap_again<3>, demap_again<4>};
  kByHalf[transport.bits_per_symbol / 2 - 2](transport, s, added);
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(redemap);
void Demapper::use_priors(const Transport& transport, const int8_t* added) {
  // With one bit on each axis, no bit tells of another.
  if (transport.bits_per_symbol > 2) HWY_DYNAMIC_DISPATCH(redemap)(transport, state_, added);
}

void find_added(const Transport& transport, const Demapper& demapper, const int8_t* beliefs,
                int8_t* added) {
  const size_t places = transport.places;
  for (int bit = 0; bit < transport.bits_per_symbol; ++bit, beliefs += places, added += places) {
    const int8_t *before = demapper.llrs(bit), *flips = &transport.scrambling[bit * places];
    for (size_t i = 0; i < places; ++i)
      added[i] =
          std::clamp<int16_t>(beliefs[i] - int8_t((before[i] ^ flips[i]) - flips[i]), -127, 127);
  }
}

HWY_EXPORT(take_echo_out);
void to_prior(const Transport& transport, const Demapper& demapper, Posterior& posterior) {
  HWY_DYNAMIC_DISPATCH(take_echo_out)(transport, demapper.state(), posterior);
}

HWY_EXPORT(weigh);
void find_posterior(const Transport& transport, const Demapper& demapper, const int8_t* added,
                    Posterior& posterior) {
  const Demapper::State& seen = demapper.state();
  for (auto* plane : {&posterior.real, &posterior.imag, &posterior.variance})
    plane->resize(seen.padded);
  HWY_DYNAMIC_DISPATCH(weigh)(transport, seen, added, posterior);
}

}  // namespace gr::mamimo
#endif
