#include "kernels/sync/stretch.h"

#include <cmath>
#include <cstring>

#include "kernels/waveform/samples.h"

namespace gr::mamimo {

// In variances of a mean: an offset that is clear over all updates, and in a single one. Chance
// reaches them less than once in 10^8.
constexpr double kClearOffset = 25, kClearAtOnce = 20;
constexpr double kDeadAntenna = 1e-5;  // of its offset's power: what rounding leaves of a constant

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
      precisions_(antennas, 1e-300),
      counts_(antennas),
      powers_(antennas),
      scatters_(antennas),
      shares_(antennas),
      centred_(antennas),
      evened_(antennas) {}

void Levels::update(const Samples& samples, int stride) {
  constexpr double kMemory = 64;  // updates
  constexpr int kPieces = 16;
  if (samples.count < kPieces) return;
  // A narrow band, a tone or a burst makes a mean scatter more than the power says. The means of
  // pieces show by how much.
  Moments moments(samples.antennas);
  std::vector<std::complex<double>> before(samples.antennas);
  std::vector<double> squares(samples.antennas), powers(samples.antennas), alive;
  for (int piece = 0; piece < kPieces; ++piece) {
    const int length = samples.count / kPieces;
    const int64_t first = int64_t{piece} * length, counted = moments.count;
    add_moments(slice(samples, first, piece + 1 < kPieces ? length : samples.count - first), stride,
                moments);
    for (int m = 0; m < samples.antennas; ++m) {
      squares[m] += std::norm(moments.sum[m] - before[m]) / (moments.count - counted);
    }
    before = moments.sum;
  }
  for (int m = 0; m < samples.antennas; ++m) {
    const double count = std::max(1.0, moments.count - moments.invalid[m]);
    const std::complex<double> mean = moments.sum[m] / count;
    powers[m] = std::max(0.0, moments.power[m] / count - std::norm(mean));
    if (powers[m] > 0) alive.push_back(powers[m]);
    if (moments.power[m] == 0) continue;
    const double scatter = (squares[m] - std::norm(moments.sum[m]) / moments.count) / (kPieces - 1);
    // Within twice the power, the scatter is chance, and must not weigh the means.
    const double variance = std::max({powers[m], scatter / 2, 1e-9 * std::norm(mean)}) / count;
    // The offset jumps when a radio is tuned.
    if (jumped(m, mean, std::max(variance, scatter / count))) precisions_[m] = counts_[m] = 0;
    precisions_[m] = precisions_[m] * (1 - 1 / kMemory) + 1 / variance;
    counts_[m] = std::min(counts_[m] + count, kMemory * count);
    const double share = 1 / (variance * precisions_[m]);
    means_[m] += (mean - means_[m]) * share, powers_[m] += (powers[m] - powers_[m]) * share;
    const double size = std::norm(means_[m]);
    scatters_[m] += (std::max(variance, scatter / count) - scatters_[m]) * share;
    const bool clear = size > powers_[m] * least_share_ +
                                  kClearOffset * std::max(1 / precisions_[m], scatters_[m] * share);
    if (clear && size > kClearAtOnce * scatters_[m] && powers_[m] > kDeadAntenna * size) {
      shares_[m] = std::max(shares_[m], size / powers_[m]);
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

bool Levels::unsettled(const Samples& samples) const {
  constexpr int kYoung = 32, kStride = 61;  // updates, and samples
  if (!has_offset() || samples.count == 0) return false;
  Moments glance(samples.antennas);
  add_moments(samples, kStride, glance);
  for (int m = 0; m < samples.antennas; ++m) {
    const double count = std::max(1.0, glance.count - glance.invalid[m]);
    const std::complex<double> mean = glance.sum[m] / count;
    const double power = glance.power[m] / count - std::norm(mean);
    // A dead antenna has no power, so that any rounding is a jump.
    if (power <= kDeadAntenna * std::norm(mean)) continue;
    if (counts_[m] < kYoung * kStride * count || jumped(m, mean, power / count)) return true;
  }
  return false;
}

void Corrector::demodulate(const Stretch& stretch, const FoundFrame& frame,
                           Demodulator& demodulator, Rows& grid) {
  const Impairments& found = frame.impairments;
  const Samples there = stretch.between(frame.start, frame.start + frame.length);
  const bool sound = found.frequency == 0 && found.drift == 0 && !found.trim.has_offset();
  if (sound && there.count == frame.length) return demodulator.run(there, frame.slot, grid);
  const int start = frame.start - stretch.begin;
  if (demodulator.run_impaired(stretch.samples, start, frame.slot, found, grid)) return;
  const SampleFormat format = corrected_format(there.format);
  copy_.resize(size_t{1} * frame.length * there.antennas * bytes_of(format));
  run(stretch, frame, format, copy_.data());
  demodulator.run({copy_.data(), format, there.antennas, frame.length}, frame.slot, grid);
}

void Corrector::run(const Stretch& stretch, const FoundFrame& frame, SampleFormat format,
                    void* out) {
  const auto& [trim, frequency, drift] = frame.impairments;
  const int64_t start = frame.start;
  const int antennas = stretch.samples.antennas, length = frame.length;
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
