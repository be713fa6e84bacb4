// Passes over interleaved samples before the FFT. Defined by sync/conditioning.py.
// Integers are scaled to +-1. A part that is NaN or beyond 1e9 is invalid, and counts as 0.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

inline Samples slice(const Samples& all, int64_t first, int64_t count) {
  return {static_cast<const char*>(all.data) + first * all.antennas * bytes_of(all.format),
          all.format, all.antennas, static_cast<int>(count)};
}

// Sums over samples, for each antenna.
struct Moments {
  explicit Moments(int antennas)
      : sum(antennas), power(antennas), peak(antennas), clipped(antennas), invalid(antennas) {}
  int64_t count = 0;
  std::vector<std::complex<double>> sum;
  std::vector<double> power;
  std::vector<double> peak;     // the largest part
  std::vector<double> clipped;  // samples with an integer part at full scale
  std::vector<double> invalid;  // samples with an invalid part
  // From an AntennaMonitor: up to 4096 of the samples, from all over, as [sample][antenna].
  std::vector<Complex> kept;
};

// Adds every `stride`-th sample.
void add_moments(const Samples& samples, int stride, Moments& moments);
bool all_valid(const Samples& samples);

// Trims `count` antennas from `first` on and multiplies sample n by exp(2 pi j (turns + n step)).
// `out` is [sample][count] of cf32 or ci16, which clips.
void condition(const Samples& samples, int first, int count, const Trim& trim, double turns,
               double step, SampleFormat format, void* out);

// out[n] = the sum over the trimmed antennas of conj(x[n]) * x[n + lag], for n < count - lag.
void delayed_products(const Samples& samples, const Trim& trim, int lag, Complex* out);

// out[i] = the sum over the antennas of conj(rows[first[i]]) * rows[second[i]].
void pair_products(RowsIn rows, const int* first, const int* second, int count, Complex* out);

// The sum of the terms weights[i] * values[i], and that of their powers.
std::pair<Complex, float> weighted_sum(const Complex* weights, const Complex* values, int count);

inline constexpr int kInterpolationReach = 6;
// out[n] = x(n + kInterpolationReach + shift), for |shift| <= 1/2. x has count + 2 reach samples.
void interpolate(const Complex* x, int antennas, int count, double shift, Complex* out);

}  // namespace gr::mamimo
