#include "kernels/sync/conditioning.h"

#include <cmath>
#include <cstring>

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sync/conditioning.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

constexpr hn::RebindToSigned<FloatTag> di;
constexpr float kLargest = 1e9f;

// Reads kWidth antennas in the units in which they are stored. Lanes past the last antenna hold
// the next sample's, or zeros at the very end.
template <SampleFormat kFormat>
struct Reader {
  static constexpr int kBytes = bytes_of(kFormat);
  static constexpr float kUnit = 1 / full_scale_of(kFormat);
  static constexpr bool kFloat = kFormat == SampleFormat::cf32;

  explicit Reader(const Samples& s)
      : data(static_cast<const char*>(s.data)),
        row(ptrdiff_t{s.antennas} * kBytes),
        size(row * s.count) {}

  HWY_INLINE Complexes unchecked(ptrdiff_t sample, int antenna) const {
    const ptrdiff_t at = sample * row + antenna * kBytes;
    if (HWY_LIKELY(at + kWidth * kBytes <= size)) return split(data + at);
    HWY_ALIGN char rest[kWidth * kBytes] = {};
    std::memcpy(rest, data + at, size - at);
    return split(rest);
  }

  HWY_INLINE Complexes operator()(ptrdiff_t sample, int antenna) const {
    const Complexes v = unchecked(sample, antenna);
    if constexpr (kFloat) return {valid(v.re), valid(v.im)};
    return v;
  }

  static HWY_INLINE Floats valid(Floats v) {
    return hn::IfThenElseZero(hn::Abs(v) < all(kLargest), v);
  }

  static HWY_INLINE Complexes split(const char* from) {
    if constexpr (kFloat) {
      return load_interleaved(reinterpret_cast<const Complex*>(from));
    } else {
      constexpr int kBits = 4 * kBytes;
      hn::Vec<decltype(di)> both;
      if constexpr (kBytes == 4) {
        both = hn::LoadU(di, reinterpret_cast<const int32_t*>(from));
      } else {
        both = hn::PromoteTo(
            di, hn::LoadU(hn::Rebind<int16_t, FloatTag>(), reinterpret_cast<const int16_t*>(from)));
      }
      return {hn::ConvertTo(df, hn::ShiftRight<32 - kBits>(hn::ShiftLeft<32 - kBits>(both))),
              hn::ConvertTo(df, hn::ShiftRight<kBits>(both))};
    }
  }

  const char* data;
  ptrdiff_t row, size;
};

template <class Work>
HWY_INLINE void with_reader(const Samples& samples, Work work) {
  if (samples.format == SampleFormat::cf32) return work(Reader<SampleFormat::cf32>(samples));
  if (samples.format == SampleFormat::ci16) return work(Reader<SampleFormat::ci16>(samples));
  work(Reader<SampleFormat::ci8>(samples));
}

struct AddMoments {
  const Samples& samples;
  int stride;
  Moments& moments;

  // Floats add up a stretch that stays in the cache while each vector of antennas has its turn.
  template <class In>
  void operator()(const In& in) const {
    const ptrdiff_t stretch = ptrdiff_t{stride} * 128;
    for (ptrdiff_t begin = 0; begin < samples.count; begin += stretch) {
      for (int lane = 0; lane < samples.antennas; lane += kWidth) {
        add(in, begin, std::min<ptrdiff_t>(samples.count, begin + stretch), lane);
      }
    }
    moments.count += (samples.count + stride - 1) / stride;
  }

  template <class In>
  HWY_INLINE void add(const In in, ptrdiff_t begin, ptrdiff_t end, int lane) const {
    Complexes total = zeros();
    Floats power = all(0), peak = all(0), odd = all(0);
    const char* const next = in.data + (end - begin) * in.row + lane * In::kBytes;
    for (ptrdiff_t n = begin; n < end; n += stride) {
      __builtin_prefetch(next + n * in.row, 0, 2);
      const Complexes v = in(n, lane);
      const Floats larger = hn::Max(hn::Abs(v.re), hn::Abs(v.im));
      total = total + v, power = add_norm(power, v), peak = hn::Max(peak, larger);
      if constexpr (In::kFloat) {
        const Complexes given = in.unchecked(n, lane);
        odd += hn::IfThenZeroElse(hn::And(given.re == v.re, given.im == v.im), all(1));
      } else {
        odd += hn::IfThenZeroElse(larger < all(0.992f / In::kUnit), all(1));
      }
    }
    HWY_ALIGN float sums[5][kWidth];
    store(total, sums[0], kWidth);
    hn::Store(power, df, sums[2]), hn::Store(peak, df, sums[3]), hn::Store(odd, df, sums[4]);
    const double unit = In::kUnit;
    for (int i = 0, m = lane; i < kWidth && m < samples.antennas; ++i, ++m) {
      moments.sum[m] += std::complex<double>(sums[0][i], sums[1][i]) * unit;
      moments.power[m] += sums[2][i] * unit * unit;
      moments.peak[m] = std::max(moments.peak[m], sums[3][i] * unit);
      (In::kFloat ? moments.invalid : moments.clipped)[m] += sums[4][i];
    }
  }
};

// A Trim for stored units, [vector][offset, offset, gain]. The gain is 0 past the last antenna.
struct StoredTrim {
  StoredTrim(const Trim& trim, int first, int count, float unit, float scale)
      : values(3 * round_up(count, kWidth)) {
    for (int i = 0; i < count; ++i) {
      float* own = &values[i / kWidth * 3 * kWidth + i % kWidth];
      own[0] = trim.real[first + i] / unit, own[kWidth] = trim.imag[first + i] / unit;
      own[2 * kWidth] = trim.gain[first + i] * unit * scale;
    }
  }
  Aligned<float> values;
};

HWY_INLINE Complexes trimmed(Complexes v, const float* trim, int lane) {
  return (v - load(trim + 3 * lane)) * hn::Load(df, trim + 3 * lane + 2 * kWidth);
}

template <SampleFormat kOut>
struct Condition {
  int samples, first, count;
  const Trim& trim;
  double turns, step;
  char* out;

  static HWY_INLINE void join(Complexes v, char* to) {
    if constexpr (kOut == SampleFormat::cf32) {
      hn::StoreInterleaved2(v.re, v.im, df, reinterpret_cast<float*>(to));
    } else {
      // Adding 1.5 * 2^23 rounds, and leaves the integer in the low bits.
      const Floats low = all(-32768), high = all(32767), magic = all(12582912);
      const auto re = hn::BitCast(di, hn::Min(hn::Max(v.re, low), high) + magic);
      const auto im = hn::BitCast(di, hn::Min(hn::Max(v.im, low), high) + magic);
      hn::StoreU(hn::OrAnd(hn::ShiftLeft<16>(im), re, hn::Set(di, 0xffff)), di,
                 reinterpret_cast<int32_t*>(to));
    }
  }

  // A store may run into the next sample, which then overwrites it.
  template <class In>
  void operator()(const In in) const {
    constexpr int kBytes = bytes_of(kOut), kAhead = 2048;
    const StoredTrim stored(trim, first, count, In::kUnit, full_scale_of(kOut));
    const float* const trims = stored.values.data();
    const int rows = samples, lanes = count, from = first;
    char* const to = out;
    const ptrdiff_t size = ptrdiff_t{rows} * lanes * kBytes;
    std::complex<double> phasor = std::polar(1.0, 2 * M_PI * turns);
    const std::complex<double> advance = std::polar(1.0, 2 * M_PI * step);
    for (ptrdiff_t n = 0; n < rows; ++n, phasor *= advance) {
      const Complexes turn = all(Complex(phasor));
      for (int lane = 0; lane < lanes; lane += kWidth) {
        const Complexes v = trimmed(in(n, from + lane), trims, lane) * turn;
        const ptrdiff_t at = (n * lanes + lane) * kBytes;
        if (HWY_LIKELY(at + kAhead <= size)) {
          __builtin_prefetch(in.data + n * in.row + (from + lane) * In::kBytes + kAhead);
          __builtin_prefetch(to + at + kAhead, 1);
          join(v, to + at);
        } else {
          HWY_ALIGN char rest[kWidth * kBytes];
          join(v, rest);
          std::memcpy(to + at, rest, std::min<ptrdiff_t>(sizeof rest, size - at));
        }
      }
    }
  }
};

// Writes the sums across the lanes of up to kWidth / 2 totals, given as real, imaginary, real, ...
HWY_INLINE void store_sums(Floats* parts, int count, Complex* out) {
  HWY_ALIGN float sums[kWidth];
  hn::Store(sum_each(parts), df, sums);
  if (count >= kWidth / 2) {
    std::memcpy(static_cast<void*>(out), sums, sizeof sums);
  } else {
    std::memcpy(static_cast<void*>(out), sums, count * sizeof(Complex));
  }
}

struct DelayedProducts {
  int count, antennas, lag;
  const Trim& trim;
  Complex* out;

  // Where a vector holds several whole samples. Returns how many products it has made.
  template <int kAntennas, class In>
  int of_few(const In in, const float* trims) const {
    HWY_ALIGN float repeated[3 * kWidth];
    for (int i = 0; i < 3 * kWidth; ++i) repeated[i] = trims[i / kWidth * kWidth + i % kAntennas];
    int begin = 0;
    for (; begin + kWidth <= count; begin += kWidth) {
      Complexes v[kAntennas];
      MAMIMO_UNROLL
      for (int i = 0; i < kAntennas; ++i) {
        const int n = begin + i * kWidth / kAntennas;
        v[i] = conj_product(trimmed(in(n, 0), repeated, 0), trimmed(in(n + lag, 0), repeated, 0));
      }
      const auto pairs = [](Floats a, Floats b) MAMIMO_LAMBDA {
        return hn::ConcatEven(df, b, a) + hn::ConcatOdd(df, b, a);
      };
      MAMIMO_UNROLL
      for (int left = kAntennas / 2; left > 0; left /= 2) {
        MAMIMO_UNROLL
        for (int i = 0; i < left; ++i)
          v[i] = {pairs(v[2 * i].re, v[2 * i + 1].re), pairs(v[2 * i].im, v[2 * i + 1].im)};
      }
      hn::StoreInterleaved2(v[0].re, v[0].im, df, reinterpret_cast<float*>(out + begin));
    }
    return begin;
  }

  template <class In>
  void operator()(const In in) const {
    const StoredTrim stored(trim, 0, antennas, In::kUnit, 1);
    const float* const trims = stored.values.data();
    const int done = antennas == 1                  ? of_few<1>(in, trims)
                     : antennas == 2                ? of_few<2>(in, trims)
                     : antennas == 4                ? of_few<4>(in, trims)
                     : antennas == 8 && kWidth >= 8 ? of_few<std::min(8, kWidth)>(in, trims)
                                                    : 0;
    for (int begin = done; begin < count; begin += kWidth / 2) {
      Floats parts[kWidth];
      for (int i = 0; i < kWidth / 2; ++i) {
        const int n = std::min(begin + i, count - 1);
        Complexes total = zeros();
        for (int lane = 0; lane < antennas; lane += kWidth) {
          total = add_conj_product(total, trimmed(in(n, lane), trims, lane),
                                   trimmed(in(n + lag, lane), trims, lane));
        }
        parts[2 * i] = total.re, parts[2 * i + 1] = total.im;
      }
      store_sums(parts, count - begin, out + begin);
    }
  }
};

}  // namespace

void add_moments(const Samples& samples, int stride, Moments& moments) {
  with_reader(samples, AddMoments{samples, stride, moments});
}

bool all_valid(const float* parts, size_t count) {
  // As integers, the magnitudes of floats keep their order, and NaN is above them all.
  const auto magnitude = hn::Set(di, INT32_MAX);
  auto largest = hn::Zero(di);
  size_t i = 0;
  for (; i + kWidth <= count; i += kWidth) {
    largest = hn::Max(largest, hn::BitCast(di, hn::LoadU(df, parts + i)) & magnitude);
  }
  bool valid = hn::AllTrue(di, largest < hn::BitCast(di, all(kLargest)));
  for (; i < count; ++i) valid = valid && std::abs(parts[i]) < kLargest;
  return valid;
}

void condition(const Samples& samples, int first, int count, const Trim& trim, double turns,
               double step, SampleFormat format, void* out) {
  char* const to = static_cast<char*>(out);
  const int rows = samples.count;
  if (format == SampleFormat::cf32) {
    with_reader(samples, Condition<SampleFormat::cf32>{rows, first, count, trim, turns, step, to});
  } else {
    with_reader(samples, Condition<SampleFormat::ci16>{rows, first, count, trim, turns, step, to});
  }
}

void delayed_products(const Samples& samples, const Trim& trim, int lag, Complex* out) {
  with_reader(samples, DelayedProducts{samples.count - lag, samples.antennas, lag, trim, out});
}

void pair_products(RowsIn rows, const int* first, const int* second, int count, Complex* out) {
  for (int begin = 0; begin < count; begin += kWidth / 2) {
    Floats parts[kWidth];
    MAMIMO_UNROLL
    for (int i = 0; i < kWidth / 2; ++i) {
      const int pair = std::min(begin + i, count - 1);
      const float *a = rows[first[pair]], *b = rows[second[pair]];
      Complexes total = zeros();
      for (int lane = 0; lane < rows.padded; lane += kWidth) {
        total = add_conj_product(total, load(a + lane, rows.padded), load(b + lane, rows.padded));
      }
      parts[2 * i] = total.re, parts[2 * i + 1] = total.im;
    }
    store_sums(parts, count - begin, out + begin);
  }
}

std::pair<Complex, float> weighted_sum(const Complex* weights, const Complex* values, int count) {
  Complexes totals = zeros();
  Floats powers = all(0);
  int i = 0;
  for (; i + kWidth <= count; i += kWidth) {
    const Complexes term = load_interleaved(weights + i) * load_interleaved(values + i);
    totals = totals + term, powers = add_norm(powers, term);
  }
  Complex total(sum(totals.re), sum(totals.im));
  float power = sum(powers);
  for (; i < count; ++i)
    total += weights[i] * values[i], power += std::norm(weights[i] * values[i]);
  return {total, power};
}

void filter(const float* in, ptrdiff_t row, ptrdiff_t count, const float* taps, float* out) {
  constexpr int kTaps = 2 * kInterpolationReach + 1;
  Floats weights[kTaps];
  for (int t = 0; t < kTaps; ++t) weights[t] = all(taps[t]);
  ptrdiff_t i = 0;
  for (; i + kWidth <= count; i += kWidth) {
    Floats total = all(0);
    MAMIMO_UNROLL
    for (int t = 0; t < kTaps; ++t) {
      total = hn::MulAdd(weights[t], hn::LoadU(df, in + i + t * row), total);
    }
    hn::StoreU(total, df, out + i);
  }
  for (; i < count; ++i) {
    out[i] = 0;
    for (int t = 0; t < kTaps; ++t) out[i] += taps[t] * in[i + t * row];
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(add_moments);
void add_moments(const Samples& samples, int stride, Moments& moments) {
  HWY_DYNAMIC_DISPATCH(add_moments)(samples, stride, moments);
}

HWY_EXPORT(all_valid);
bool all_valid(const Samples& samples) {
  return samples.format != SampleFormat::cf32 ||
         HWY_DYNAMIC_DISPATCH(all_valid)(static_cast<const float*>(samples.data),
                                         size_t{2} * samples.antennas * samples.count);
}

HWY_EXPORT(condition);
void condition(const Samples& samples, int first, int count, const Trim& trim, double turns,
               double step, SampleFormat format, void* out) {
  HWY_DYNAMIC_DISPATCH(condition)(samples, first, count, trim, turns, step, format, out);
}

HWY_EXPORT(delayed_products);
void delayed_products(const Samples& samples, const Trim& trim, int lag, Complex* out) {
  HWY_DYNAMIC_DISPATCH(delayed_products)(samples, trim, lag, out);
}

HWY_EXPORT(pair_products);
void pair_products(RowsIn rows, const int* first, const int* second, int count, Complex* out) {
  HWY_DYNAMIC_DISPATCH(pair_products)(rows, first, second, count, out);
}

HWY_EXPORT(weighted_sum);
std::pair<Complex, float> weighted_sum(const Complex* weights, const Complex* values, int count) {
  return HWY_DYNAMIC_DISPATCH(weighted_sum)(weights, values, count);
}

HWY_EXPORT(filter);
void interpolate(const Complex* x, int antennas, int count, double shift, Complex* out) {
  float taps[2 * kInterpolationReach + 1];
  for (int t = 0; t <= 2 * kInterpolationReach; ++t) {
    const double angle = M_PI * (t - kInterpolationReach - shift);
    const double window = 0.54 + 0.46 * std::cos(angle / (kInterpolationReach + 0.5));
    taps[t] = angle == 0 ? 1 : window * std::sin(angle) / angle;
  }
  const ptrdiff_t row = 2 * antennas;
  HWY_DYNAMIC_DISPATCH(filter)
  (reinterpret_cast<const float*>(x), row, row * count, taps, reinterpret_cast<float*>(out));
}

}  // namespace gr::mamimo
#endif
