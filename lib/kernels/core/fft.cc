// Decimation in frequency, depth first. Antennas fill the lanes, so the butterflies need no
// shuffles.
#include "kernels/core/fft.h"

#include <hwy/cache_control.h>

#include <cstring>
#include <utility>

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/fft.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/butterflies-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

constexpr int kPoint = 2 * kLanes;  // the floats of one point in the work buffer, [vector][part]
// Stores that pass the cache are slow unless each fills a whole line.
constexpr bool kStreams = kWidth * sizeof(float) == 64;
// The lines of the next samples that a butterfly of a later pass asks for. The first pass asks for
// the rest; with narrow vectors it is kept waiting by its own loads already.
constexpr int kLaterLines = kWidth == kLanes ? 3 : 5;

template <SampleFormat kFormat>
HWY_INLINE Complexes convert(const char* from) {
  constexpr hn::RebindToSigned<FloatTag> di;
  if constexpr (kFormat == SampleFormat::cf32) {
    const Complexes v = load_interleaved(reinterpret_cast<const Complex*>(from));
    return {hn::IfThenElseZero(hn::Abs(v.re) < all(1e9f), v.re),
            hn::IfThenElseZero(hn::Abs(v.im) < all(1e9f), v.im)};
  } else if constexpr (kFormat == SampleFormat::ci16) {
    const auto pairs = in_register(hn::LoadU(di, reinterpret_cast<const int32_t*>(from)));
    return {hn::ConvertTo(df, hn::ShiftLeft<16>(pairs)),
            hn::ConvertTo(df, pairs & hn::Set(di, -65536))};
  } else {
    constexpr hn::Rebind<int16_t, FloatTag> ds;
    const auto pairs = hn::PromoteTo(di, hn::LoadU(ds, reinterpret_cast<const int16_t*>(from)));
    return {hn::ConvertTo(df, hn::ShiftLeft<24>(pairs)),
            hn::ConvertTo(df, hn::ShiftLeft<16>(pairs) & hn::Set(di, -16777216))};
  }
}

// Asks for memory a few lines at a time, so that it arrives while the butterflies keep the core
// busy.
struct Lookahead {
  const char* next;
  const char* end;

  template <int kLines>
  HWY_INLINE void fetch() {
    if (kLines <= 0 || end - next < 64 * kLines) return;
    MAMIMO_UNROLL
    for (int i = 0; i < kLines; ++i) __builtin_prefetch(next + 64 * i, 0, 2);
    next += 64 * kLines;
  }
};

// Calls work(lane) for each vector that holds some of up to kLanes antennas.
template <class Work>
HWY_INLINE void each_vector(int antennas, Work work) {
  if constexpr (kWidth == kLanes) return work(0);
#pragma GCC unroll 1
  for (ptrdiff_t lane = 0; lane < antennas; lane += kWidth) work(lane);
}

// kLanes antennas through all passes. On every target that takes and fills whole cache lines.
struct Transform {
  const Fft::Plan& plan;
  Fft::Scratch& scratch;
  const FftExtras& extras;
  float* spare;     // room for the inputs of one butterfly of any radix
  const char* end;  // of the samples
  Lookahead coming_in, coming_out;
  Complex turns[8] = {};  // the carrier's, from a first butterfly's first input to the others
  HWY_ALIGN float offset[kPoint] = {};
  int antennas = 0;
  RowsOut out = {};
  int made = 0;  // outputs, in the order of Plan::rows

  // Power-of-two distances between the parts would crowd one cache set.
  ptrdiff_t part_step() const { return (plan.passes[0].span + 1) * kPoint; }
  // The outputs of one part all fall in one cache set too, which slows the stores of narrow
  // vectors. So two parts go through the passes together, and take turns in the last.
  int twin() const { return kWidth < kLanes && plan.passes[0].radix > 1; }

  // Butterflies `j` up to `stop`, whose outputs go to the points from `place` on.
  template <int kRadix, SampleFormat kFormat, bool kWhole, bool kCorrect>
  HWY_NOINLINE void first_pass(const char* from, ptrdiff_t step, int j, int stop, int place) {
    constexpr int kBytes = kWidth * bytes_of(kFormat),
                  kLines = kFormat == SampleFormat::cf32 ? 2 : 1;
    const Complex* twiddles = scratch.twiddles.data() + j * kRadix;
    const ptrdiff_t part = part_step(), apart = plan.passes[0].span * step, ahead = 3 * step;
    const int count = antennas;
    float* to = scratch.work.data() + place * kPoint;
    Lookahead in = coming_in;
    for (from += j * step; j < stop; ++j, from += step, to += kPoint, twiddles += kRadix) {
      each_vector(count, [&](ptrdiff_t lane) MAMIMO_LAMBDA {
        const char* next[2] = {from + lane * bytes_of(kFormat), next[0] + kRadix / 2 * apart};
        const auto get = [&](int q) MAMIMO_LAMBDA {
          const char* sample = std::exchange(next[q / 4], unforeseen(next[q / 4] + apart));
          if constexpr (!kWhole) {
            if (const ptrdiff_t left = end - sample; left < kBytes)
              sample = static_cast<char*>(std::memcpy(std::memset(spare, 0, kBytes), sample, left));
          } else if constexpr (kWidth == kLanes) {
            __builtin_prefetch(sample + ahead);
          }
          Complexes x = convert<kFormat>(sample);
          if constexpr (kCorrect) x = x - load(offset + 2 * lane);
          if (kCorrect && q) x = x * all(turns[q]);
          if constexpr (kWhole) return x;
          const auto present = hn::FirstN(df, count - lane);
          return Complexes{hn::IfThenElseZero(present, x.re), hn::IfThenElseZero(present, x.im)};
        };
        butterfly<kRadix>(get, [&](int q, Complexes x) MAMIMO_LAMBDA {
          store(x * all(twiddles[q]), to + 2 * lane + q * part);
        });
      });
      if constexpr (kWidth < kLanes && kWhole) {
        MAMIMO_UNROLL
        for (int n = 0; n < kRadix * kLines; ++n)
          __builtin_prefetch(from + n / kLines * apart + ahead + n % kLines * 64);
      }
      in.fetch<(kFormat == SampleFormat::cf32 ? 17 : 9) - 2 * kLaterLines>();
    }
    coming_in = in;
  }

  // With kSpan, the span is known when compiling.
  template <int kRadix, int kSpan = 0>
  HWY_NOINLINE void middle_pass(const Fft::Pass& pass, float* points) {
    const int span = kSpan ? kSpan : pass.span, count = antennas;
    const Complex* twiddles = pass.twiddles.data();
    Lookahead in = coming_in, later = coming_out;
#pragma GCC unroll 1
    for (int j = 0; j < span; ++j, points += kPoint, twiddles += kRadix) {
      each_vector(count, [&](ptrdiff_t lane) MAMIMO_LAMBDA {
        float* const own = points + 2 * lane;
        butterfly<kRadix>([&](int q) MAMIMO_LAMBDA { return load_once(own + q * span * kPoint); },
                          [&](int q, Complexes x) MAMIMO_LAMBDA {
                            store(q ? x * all(twiddles[q]) : x, own + q * span * kPoint);
                          });
      });
      in.fetch<kLaterLines>();
      later.fetch<5>();
    }
    coming_in = in, coming_out = later;
  }

  template <int kRadix, bool kPastCache, bool kWeighted>
  HWY_NOINLINE void write(const float* points, int butterflies) {
    float* const first = out.data;
    const ptrdiff_t padded = out.padded, *offsets = scratch.offsets.data() + made;
    const int *rows = plan.rows.data() + made, count = antennas;
    const Complex* const factors = extras.row_factors;
    Lookahead in = coming_in, later = coming_out;
    const ptrdiff_t pairs = twin(), part = part_step(), span = plan.passes[0].span;
    for (ptrdiff_t n = 0; n < butterflies << pairs; ++n) {
      const ptrdiff_t second = n & pairs, place = (n >> pairs) * kRadix;
      const ptrdiff_t output = place + second * span;
      const float* const own = points + place * kPoint + second * part;
      each_vector(count, [&](ptrdiff_t lane) MAMIMO_LAMBDA {
        float *const real = unforeseen(first + lane), *const imag = unforeseen(real + padded);
        const auto put = [&](int q, Complexes x) MAMIMO_LAMBDA {
          const ptrdiff_t at = offsets[output + q];
          if (at < 0) return;
          if constexpr (kWeighted) x = x * all(factors[rows[output + q]]);
          if constexpr (kPastCache) {
            hn::Stream(x.re, df, real + at), hn::Stream(x.im, df, imag + at);
          } else {
            hn::Store(x.re, df, real + at), hn::Store(x.im, df, imag + at);
          }
        };
        butterfly<kRadix>(
            [&](int q) MAMIMO_LAMBDA { return load_once(own + 2 * lane + q * kPoint); }, put);
      });
      in.fetch<kLaterLines>();
      later.fetch<5>();
    }
    made += butterflies * kRadix, coming_in = in, coming_out = later;
  }

  template <int kRadix>
  void last_pass(const float* points, int butterflies) {
    if (kStreams && extras.past_cache) {
      return extras.row_factors ? write<kRadix, kStreams, true>(points, butterflies)
                                : write<kRadix, kStreams, false>(points, butterflies);
    }
    return extras.row_factors ? write<kRadix, false, true>(points, butterflies)
                              : write<kRadix, false, false>(points, butterflies);
  }

  // A direct DFT, for the prime factors that have no butterfly.
  HWY_NOINLINE void prime_pass(const Fft::Pass& pass, float* points) {
    const int radix = pass.radix, step = pass.span * kPoint;
    for (int j = 0; j < pass.span; ++j, points += kPoint) {
      each_vector(antennas, [&](ptrdiff_t lane) MAMIMO_LAMBDA {
        float* const own = points + 2 * lane;
        for (int n = 0; n < radix; ++n) store(load(own + n * step), spare + n * kPoint);
        for (int q = 0; q < radix; ++q) {
          Complexes total = load(spare);
          for (int n = 1, root = q; n < radix; ++n, root += q) {
            if (root >= radix) root -= radix;
            total = add_product(total, load(spare + n * kPoint), all(pass.roots[root]));
          }
          store(total * all(pass.twiddles[j * radix + q]), own + q * step);
        }
      });
    }
  }

  void any_middle_pass(const Fft::Pass& pass, float* points) {
    switch (pass.radix) {
      case 2:
        return middle_pass<2>(pass, points);
      case 3:
        return middle_pass<3>(pass, points);
      case 4:
        return middle_pass<4>(pass, points);
      case 8:
        return pass.span == 8 ? middle_pass<8, 8>(pass, points) : middle_pass<8>(pass, points);
      default:
        return prime_pass(pass, points);
    }
  }

  // Runs the passes from `index` on over `count` neighbouring transforms.
  void finish(size_t index, float* points, int count) {
    if (index == plan.passes.size()) return last_pass<1>(points, count);
    const Fft::Pass& pass = plan.passes[index];
    if (pass.span == 1 && pass.radix == 8) return last_pass<8>(points, count);
    if (pass.span == 1 && pass.radix == 4) return last_pass<4>(points, count);
    for (int i = 0; i < count; ++i, points += pass.radix * pass.span * kPoint) {
      any_middle_pass(pass, points);
      if (twin()) any_middle_pass(pass, points + part_step());
      finish(index + 1, points, pass.radix);
    }
  }

  // A circular shift of the window turns the first pass's outputs, which its twiddles see to, and
  // moves them round within their parts.
  template <SampleFormat kFormat, bool kCorrect>
  void start(const char* from, ptrdiff_t step, int advance) {
    const int span = plan.passes[0].span, shift = advance % span;
    const auto pass = plan.passes[0].radix == 1 ? &Transform::first_pass<1, kFormat, false, true>
                      : antennas % kWidth ? &Transform::first_pass<8, kFormat, false, kCorrect>
                                          : &Transform::first_pass<8, kFormat, true, kCorrect>;
    if (shift) (this->*pass)(from, step, 0, shift, span - shift);
    (this->*pass)(from, step, shift, span, 0);
  }

  template <SampleFormat kFormat>
  void start(const char* from, ptrdiff_t step, int advance) {
    if (extras.offsets || extras.step != 0) return start<kFormat, true>(from, step, advance);
    start<kFormat, false>(from, step, advance);
  }
};

// The first pass's twiddles, times `factor`, the window's shift and the carrier's turn.
template <int kRadix>
void make_twiddles(const Fft::Plan& plan, int advance, std::complex<double> factor, double step,
                   Complex* HWY_RESTRICT out) {
  const Fft::Pass& pass = plan.passes[0];
  const std::complex<double> shift = std::polar(1.0, 2 * M_PI * advance / plan.size);
  Complex gains[kRadix];
  for (Complex& gain : gains) gain = Complex(factor), factor *= shift;
  const Complex* HWY_RESTRICT given = pass.twiddles.data();
  for (int j = 0; j < pass.span; ++j) {
    for (int q = 0; q < kRadix; ++q) out[j * kRadix + q] = given[j * kRadix + q] * gains[q];
  }
  if (step == 0) return;
  const std::complex<double> turn = std::polar(1.0, 2 * M_PI * step);
  std::complex<double> phasor = 1;
  for (int j = 0; j < pass.span; ++j, phasor *= turn) {
    for (int q = 0; q < kRadix; ++q) out[j * kRadix + q] *= Complex(phasor);
  }
}

}  // namespace

bool streams() {
  return kStreams;
}

void transform(const Fft::Plan& plan, Fft::Scratch& scratch, const Samples& samples, int first,
               int advance, Complex factor, RowsOut out, const FftExtras& extras) {
  const int bytes = bytes_of(samples.format), radix = plan.passes[0].radix;
  const ptrdiff_t step = samples.antennas * bytes;
  const char* data = static_cast<const char*>(samples.data);
  // Integers are converted where they stand at the top of an int32.
  const float unit = samples.format == SampleFormat::cf32 ? 1 : 0x1p-31f;
  (radix == 8 ? make_twiddles<8> : make_twiddles<1>)(plan, advance, factor * unit, extras.step,
                                                     scratch.twiddles.data());

  const auto sample = [&](int n) { return data + std::min(n, samples.count) * step; };
  const int next = extras.next_sample.value_or(first + plan.size);
  const char* next_rows = reinterpret_cast<const char*>(extras.next_rows.value_or(out[out.count]));
  Transform t{plan,
              scratch,
              extras,
              scratch.work.data() + (plan.size + 8) * kPoint,
              sample(samples.count),
              {sample(next), sample(next + plan.size + (extras.next_sample ? 0 : plan.size / 8))},
              {next_rows, next_rows ? next_rows + out.count * out.stride * 4 : nullptr}};
  const auto turn = std::polar(1.0, 2 * M_PI * extras.step * plan.passes[0].span);
  std::complex<double> phasor = 1;
  for (Complex& own : t.turns) own = Complex(phasor), phasor *= turn;

  for (int lane = 0; lane < samples.antennas; lane += kLanes) {
    const char* from = sample(first) + lane * bytes;
    t.antennas = std::min(kLanes, samples.antennas - lane);
    for (int m = 0; extras.offsets && m < t.antennas; m += kWidth) {
      const Complexes offset = {hn::LoadU(df, &extras.offsets->real[lane + m]),
                                hn::LoadU(df, &extras.offsets->imag[lane + m])};
      store(offset * all(1 / unit), t.offset + 2 * m);
    }
    switch (samples.format) {
      case SampleFormat::cf32:
        t.start<SampleFormat::cf32>(from, step, advance);
        break;
      case SampleFormat::ci16:
        t.start<SampleFormat::ci16>(from, step, advance);
        break;
      case SampleFormat::ci8:
        t.start<SampleFormat::ci8>(from, step, advance);
        break;
    }
    t.out = out, t.out.data += lane;
    for (int q = 0; q < radix; q += 1 + t.twin()) {
      t.made = q * plan.passes[0].span;
      t.finish(1, scratch.work.data() + q * t.part_step(), 1);
    }
  }
  if (extras.past_cache) hwy::FlushStream();
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

// The converting pass, the odd factors, and then the powers of two with the largest radices last.
static std::vector<int> radices_of(int size) {
  std::vector<int> radices{size % 8 == 0 ? 8 : 1};
  int odd = size / radices[0], doublings = 0;
  for (; odd % 2 == 0; odd /= 2) ++doublings;
  for (int prime = 3; odd > 1; prime += 2) {
    for (; odd % prime == 0; odd /= prime) radices.push_back(prime);
  }
  while (doublings > 0) {
    const int taken = doublings % 3 == 0 ? 3 : std::min(doublings, 2);
    radices.push_back(1 << taken);
    doublings -= taken;
  }
  return radices;
}

static Complex root_of_unity(int64_t power, int order) {
  return Complex(std::polar(1.0, -2 * M_PI * static_cast<double>(power % order) / order));
}

Fft::Fft(const std::vector<int>& rows) {
  const int size = plan_.size = static_cast<int>(rows.size());
  std::vector<int> bins{0};
  int span = size;
  for (int radix : radices_of(size)) {
    Pass pass{radix, span / radix, {}, {}};
    for (int j = 0; j < pass.span; ++j) {
      for (int q = 0; q < radix; ++q) pass.twiddles.push_back(root_of_unity(j * q, span));
    }
    for (int q = 0; q < radix; ++q) pass.roots.push_back(root_of_unity(q, radix));
    std::vector<int> split;
    for (int bin : bins) {
      for (int q = 0; q < radix; ++q) split.push_back(bin + q * (size / span));
    }
    bins = std::move(split);
    span = pass.span;
    plan_.passes.push_back(std::move(pass));
  }
  for (int bin : bins) plan_.rows.push_back(rows[bin]);
  scratch_.work.resize((2 * size + 8) * 2 * kLanes);
  scratch_.twiddles.resize(size);
}

HWY_EXPORT(streams);
bool stores_pass_cache() {
  return HWY_DYNAMIC_DISPATCH(streams)();
}

HWY_EXPORT(transform);
void Fft::run(const Samples& samples, int first, int advance, Complex factor, RowsOut out,
              const FftExtras& extras) {
  if (scratch_.stride != out.stride) {
    scratch_.stride = out.stride;
    scratch_.offsets.clear();
    for (int row : plan_.rows) scratch_.offsets.push_back(row < 0 ? -1 : row * out.stride);
  }
  HWY_DYNAMIC_DISPATCH(transform)
  (plan_, scratch_, samples, first, advance, factor, out, extras);
}

}  // namespace gr::mamimo
#endif
