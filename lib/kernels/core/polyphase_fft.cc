#include "kernels/core/polyphase_fft.h"

#include <cstring>

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/polyphase_fft.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/butterflies-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

constexpr int kPhases = PolyphaseFft::kPhases, kMostAntennas = PolyphaseFft::kMostAntennas;
constexpr int kPoint = 2 * kWidth;

// One part of four antennas, from points [antenna] with rows in their lanes to `count` rows.
HWY_INLINE void write_four(const float* points, int count, float* rows, ptrdiff_t stride) {
  Floats v[4];
  MAMIMO_UNROLL
  for (int m = 0; m < 4; ++m) v[m] = hn::Load(df, points + m * kPoint);
  transpose_blocks(v);
  HWY_ALIGN float turned[4][kWidth];
  MAMIMO_UNROLL
  for (int m = 0; m < 4; ++m) hn::Store(v[m], df, turned[m]);
  MAMIMO_UNROLL
  for (int k = 0; k < kWidth; ++k) {
    if (k < count) std::memcpy(rows + k * stride, &turned[k % 4][k / 4 * 4], 4 * sizeof(float));
  }
}

HWY_INLINE void write_rows(const float* points, int antennas, int count, float* rows,
                           const RowsOut& shape) {
  for (int m = 0; m < antennas; m += 4) {
    write_four(points + m * kPoint, count, rows + m, shape.stride);
    write_four(points + m * kPoint + kWidth, count, rows + shape.padded + m, shape.stride);
  }
}

}  // namespace

// `turns` is the carrier's at each phase, or null; `factors` is [row], or null.
void join_phases(RowsIn phases, RowsIn twiddles, int antennas, int advance, const Complex* turns,
                 const Complex* factors, RowsOut out) {
  const int span = phases.count;
  HWY_ALIGN float given[kPhases * kMostAntennas][kPoint];
  HWY_ALIGN float made[kPhases][kMostAntennas][kPoint] = {};
  HWY_ALIGN float weights[kPhases][kPoint];
  for (int j = 0; j < std::min(span, out.count); j += kWidth) {
    for (int lane = 0; lane < kPhases * antennas; lane += kWidth) {
      for (int part = 0; part < 2; ++part) {
        const float* from = phases[j] + part * phases.padded + lane;
        transpose([=](int k) { return from + k * phases.stride; }, given[lane] + part * kWidth,
                  kPoint);
      }
    }
    for (int p = 0; p < kPhases; ++p) {
      const Complexes twiddle = load(twiddles[p] + j, twiddles.padded);
      store(turns ? twiddle * all(turns[p]) : twiddle, weights[p]);
    }
    for (int m = 0; m < antennas; ++m) {
      butterfly<kPhases>(
          [&](int q) MAMIMO_LAMBDA {
            const int p = (q + advance) & (kPhases - 1);
            return load_once(given[p * antennas + m]) * load_once(weights[p]);
          },
          [&](int q, Complexes x) MAMIMO_LAMBDA { store(x, made[q][m]); });
    }
    for (int q = 0, row = j; row < out.count; ++q, row += span) {
      const int count = std::min(kWidth, out.count - row);
      if (factors) {
        Complex last[kWidth] = {};
        if (count < kWidth) std::copy_n(factors + row, count, last);
        const Complexes factor = load_interleaved(count < kWidth ? last : factors + row);
        for (int m = 0; m < antennas; ++m) store(load(made[q][m]) * factor, made[q][m]);
      }
      if (count < kWidth) {
        write_rows(made[q][0], antennas, count, out[row], out);
        continue;
      }
      MAMIMO_UNROLL
      for (int k = kWidth; k < 2 * kWidth; ++k) {
        __builtin_prefetch(out[row + k], 1);
        if constexpr (kWidth == kLanes) __builtin_prefetch(out[row + k] + out.padded, 1);
      }
      write_rows(made[q][0], antennas, kWidth, out[row], out);
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

static std::vector<int> rows_from(int lowest, int size) {
  std::vector<int> rows(size);
  for (int bin = 0; bin < size; ++bin) rows[bin] = ((bin - lowest) % size + size) % size;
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
void PolyphaseFft::run(const Samples& samples, int first, Complex factor, RowsOut out,
                       const FftExtras& extras) {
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
  phases_.resize(twiddles_.antennas(), lanes);
  fft_.run({from, samples.format, lanes, (samples.count - first) / kPhases}, 0, 0, factor,
           phases_.view(), own);

  Complex turns[kPhases];
  for (int p = 0; p < kPhases && extras.step != 0; ++p) {
    turns[p] = Complex(std::polar(1.0, 2 * M_PI * extras.step * p));
  }
  HWY_DYNAMIC_DISPATCH(join_phases)
  (phases_.view(), twiddles_.view(), antennas, advance_, extras.step != 0 ? turns : nullptr,
   extras.row_factors, out);
}

}  // namespace gr::mamimo
#endif
