#include "kernels/core/polyphase_fft.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/polyphase_fft.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/butterflies-inl.h"

#ifndef MAMIMO_SPREAD_ROW
#define MAMIMO_SPREAD_ROW
namespace gr::mamimo {

// The outputs of one butterfly lie a power of two apart. A gap keeps them in different cache sets.
constexpr int spread_row(int bin) {
  return bin + bin / kLanes;
}

}  // namespace gr::mamimo
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

constexpr int kPhases = PolyphaseFft::kPhases, kMostAntennas = PolyphaseFft::kMostAntennas;
constexpr int kPoint = 2 * kWidth;

// To points. The rows are in the cache, so loads that pick their blocks save most of the shuffles.
HWY_INLINE void turn_square(const float* rows, ptrdiff_t stride, float* points) {
  MAMIMO_UNROLL
  for (int lane = 0; lane < kWidth; lane += 4) {
    Floats v[4];
    MAMIMO_UNROLL
    for (int k = 0; k < 4; ++k) v[k] = load_blocks(df, rows + k * stride + lane, 4 * stride);
    transpose_blocks(v);
    MAMIMO_UNROLL
    for (int i = 0; i < 4; ++i) hn::Store(v[i], df, points + (lane + i) * kPoint);
  }
}

}  // namespace

// `turns` is the carrier's at each phase, or null; `factors` is [row], or null.
void join_phases(RowsIn phases, RowsIn twiddles, int antennas, int advance, const Complex* turns,
                 const Complex* factors, int span, int count, float* out, ptrdiff_t step) {
  HWY_ALIGN float given[kPhases * kMostAntennas][kPoint];
  HWY_ALIGN float weights[kPhases][kPoint], afterwards[kPhases][kPoint];
  for (int j = 0; j < std::min(span, count); j += kWidth) {
    for (int lane = 0; lane < kPhases * antennas; lane += kWidth) {
      for (int part = 0; part < 2; ++part) {
        const float* from = phases[spread_row(j)] + part * phases.padded + lane;
        turn_square(from, phases.stride, given[lane] + part * kWidth);
      }
    }
    for (int p = 0; p < kPhases; ++p) {
      const Complexes twiddle = load(twiddles[p] + j, twiddles.padded);
      store(turns ? twiddle * all(turns[p]) : twiddle, weights[p]);
    }
    for (int q = 0, row = j; factors && row < count; ++q, row += span) {
      Complex last[kWidth] = {};
      if (count - row < kWidth) std::copy_n(factors + row, count - row, last);
      store(load_interleaved(count - row < kWidth ? last : factors + row), afterwards[q]);
    }
    for (int m = 0; m < antennas; ++m) {
      float* const line = out + 2 * m * step + j;
      butterfly<kPhases>(
          [&](int q) MAMIMO_LAMBDA {
            const int p = (q + advance) & (kPhases - 1);
            return load_once(given[p * antennas + m]) * load_once(weights[p]);
          },
          [&](int q, Complexes x) MAMIMO_LAMBDA {
            if (j + q * span >= count) return;
            float* const to = line + q * span;
            __builtin_prefetch(to + 2 * kLanes, 1), __builtin_prefetch(to + step + 2 * kLanes, 1);
            store(factors ? x * load(afterwards[q]) : x, to, step);
          });
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

static std::vector<int> rows_from(int lowest, int size) {
  std::vector<int> rows(size);
  for (int bin = 0; bin < size; ++bin)
    rows[bin] = spread_row(((bin - lowest) % size + size) % size);
  return rows;
}

PolyphaseFft::PolyphaseFft(int size, int lowest, int advance)
    : advance_(advance),
      fft_(rows_from(lowest, size / kPhases)),
      twiddles_(kPhases, size / kPhases) {
  for (int p = 0; p < kPhases; ++p) {
    for (int j = 0; j < size / kPhases; ++j) {
      const int64_t power = int64_t{lowest + j} * (p - advance) % size;
      twiddles_.view().set(p, j, Complex(std::polar(1.0, -2 * M_PI * power / size)));
    }
  }
}

HWY_EXPORT(join_phases);
void PolyphaseFft::run(const Samples& samples, int first, Complex factor, int count, float* out,
                       ptrdiff_t step, const FftExtras& extras) {
  const int antennas = samples.antennas, lanes = kPhases * antennas;
  const char* const from = static_cast<const char*>(samples.data) +
                           ptrdiff_t{first} * antennas * bytes_of(samples.format);
  FftExtras own;
  own.step = kPhases * extras.step;
  own.next_rows = nullptr;
  if (extras.next_sample) own.next_sample = (*extras.next_sample - first) / kPhases;
  if (extras.offsets) {
    own.offsets = &offsets_;
    for (int p = 0; p < kPhases; ++p) {
      std::copy_n(extras.offsets->real.data(), antennas, &offsets_.real[p * antennas]);
      std::copy_n(extras.offsets->imag.data(), antennas, &offsets_.imag[p * antennas]);
    }
  }
  phases_.resize(spread_row(twiddles_.antennas()), lanes);
  fft_.run({from, samples.format, lanes, (samples.count - first) / kPhases}, 0, 0, factor,
           phases_.view(), own);

  Complex turns[kPhases];
  for (int p = 0; p < kPhases && extras.step != 0; ++p) {
    turns[p] = Complex(std::polar(1.0, 2 * M_PI * extras.step * p));
  }
  HWY_DYNAMIC_DISPATCH(join_phases)
  (phases_.view(), twiddles_.view(), antennas, advance_, extras.step != 0 ? turns : nullptr,
   extras.row_factors, twiddles_.antennas(), count, out, step);
}

}  // namespace gr::mamimo
#endif
