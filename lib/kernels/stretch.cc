#include "kernels/stretch.h"

#include <cmath>
#include <cstring>

#include "kernels/samples.h"

namespace gr::mamimo {

Samples Stretch::between(int64_t from, int64_t to) const {
  from = std::clamp(from, begin, end());
  return slice(samples, from - begin, std::clamp(to, from, end()) - from);
}

void Stretch::read(int64_t from, int rows, int first, int count, const Trim& trim, double turns,
                   double step, SampleFormat format, void* out) const {
  const Samples there = between(from, from + rows);
  const size_t row = count * bytes_of(format), before = std::clamp<int64_t>(begin - from, 0, rows);
  char* const to = static_cast<char*>(out);
  std::memset(to, 0, before * row);
  condition(there, first, count, trim, turns + before * step, step, format, to + before * row);
  std::memset(to + (before + there.count) * row, 0, (rows - before - there.count) * row);
}

Levels::Levels(int antennas, double least_share)
    : least_share_(least_share),
      means_(antennas),
      counts_(antennas),
      shares_(antennas),
      centred_(antennas),
      evened_(antennas) {}

void Levels::update(const Samples& samples) {
  constexpr double kMemory = 64;  // updates
  if (samples.count == 0) return;
  Moments moments(samples.antennas);
  add_moments(samples, 1, moments);
  std::vector<double> powers(samples.antennas), alive;
  has_offset_ = false;
  for (int m = 0; m < samples.antennas; ++m) {
    const double count = std::max(1.0, samples.count - moments.invalid[m]);
    const std::complex<double> mean = moments.sum[m] / count;
    powers[m] = std::max(0.0, moments.power[m] / count - std::norm(mean));
    if (powers[m] > 0) alive.push_back(powers[m]);
    // The offset jumps when a radio is tuned.
    const bool jumped = std::norm(mean - means_[m]) > 50 * powers[m] / count;
    counts_[m] = jumped ? count : std::min(counts_[m] + count, kMemory * count);
    means_[m] += (mean - means_[m]) * (count / counts_[m]);
    const bool clear = std::norm(means_[m]) > powers[m] * (least_share_ + 25 / counts_[m]);
    has_offset_ = has_offset_ || clear;
    if (clear && powers[m] > 1e-5 * std::norm(mean)) {
      shares_[m] = std::max(shares_[m], std::norm(means_[m]) / powers[m]);
    }
    centred_.real[m] = evened_.real[m] = clear ? means_[m].real() : 0;
    centred_.imag[m] = evened_.imag[m] = clear ? means_[m].imag() : 0;
  }
  if (alive.empty()) return;
  const auto median = alive.begin() + (alive.size() - 1) / 2;
  std::nth_element(alive.begin(), median, alive.end());
  for (int m = 0; m < samples.antennas; ++m) {
    evened_.gain[m] = 1 / std::sqrt(std::max({powers[m], *median, 1e-30}));
  }
}

void Corrector::run(const Stretch& stretch, int64_t start, int length, const Trim& trim,
                    double frequency, double drift, SampleFormat format, void* out) {
  const int antennas = stretch.samples.antennas;
  if (drift == 0) {
    return stretch.read(start, length, 0, antennas, trim, 0, -frequency, format, out);
  }
  constexpr int kRows = 64, kReach = kInterpolationReach;
  turned_.resize((kRows + 2 * kReach) * antennas);
  shifted_.resize(kRows * antennas);
  for (int n = 0; n < length; n += kRows) {
    const int rows = std::min(kRows, length - n);
    const double shift = drift * (n + (rows - length) / 2.0);
    const int64_t whole = std::llround(shift), from = n + whole - kReach;
    stretch.read(start + from, rows + 2 * kReach, 0, antennas, trim, -frequency * from, -frequency,
                 SampleFormat::cf32, turned_.data());
    interpolate(turned_.data(), antennas, rows, shift - whole, shifted_.data());
    from_float(shifted_.data(), 1, rows * antennas, format,
               static_cast<char*>(out) + ptrdiff_t{n} * antennas * bytes_of(format));
  }
}

}  // namespace gr::mamimo
