#include "kernels/chain/rejection/prefixes.h"

#include <numeric>

#include "kernels/waveform/samples.h"

namespace gr::mamimo {
namespace {

constexpr float kLeak = 0.04f, kSpoilt = 2.5f, kLoud = 4;
constexpr int kBurstStretch = 8, kCleanRows = 28;

Complex phasor(double cycles) {
  return Complex(std::polar(1.0, 2 * M_PI * cycles));
}

// Samples that are no numbers count as silence, as in the demodulator.
float energy_or_silence(RowsOut rows) {
  const float energy = inner_product(rows, rows).real();
  if (energy < 1e18f) return energy;
  for (int row = 0; row < rows.count; ++row) std::fill_n(rows[row], 2 * rows.padded, 0.0f);
  return 0;
}

}  // namespace

void Prefixes::read(const FrameSamples& frame, int length) {
  const Samples& samples = frame.samples;
  const int antennas = samples.antennas, size = layout_.fft_size, values = length * antennas;
  const size_t item = size_t{1} * antennas * bytes_of(samples.format);
  const double carrier = frame.impairments ? frame.impairments->frequency : 0;
  const Complex over = phasor(-carrier * size);
  rows_.resize(symbols_.size() * stretch_, antennas);
  early_.resize(values), late_.resize(values);
  const int* const prefixes = &layout_.cyclic_prefix[frame.slot * layout_.symbols];
  for (int t = 0, count = symbols_.size(); t < count; ++t) {
    const int body = std::accumulate(prefixes, prefixes + symbols_[t] + 1, symbols_[t] * size);
    const int first = body - layout_.window_advance - length, at = frame.start + first;
    if (at < 0 || at + size + length > samples.count) {
      std::fill(early_.begin(), early_.end(), 0);
      pack(early_.data(), antennas, last(t, length));
      continue;
    }
    const char* from = static_cast<const char*>(samples.data) + at * item;
    to_float(from, samples.format, values, early_.data());
    to_float(from + size * item, samples.format, values, late_.data());
    for (int n = 0; n < length; ++n) {
      Complex *row = &early_[n * antennas], *late = &late_[n * antennas];
      const Complex turn = float(M_SQRT1_2) * (carrier ? phasor(-carrier * (first + n)) : 1);
      if (carrier == 0) {
        for (int m = 0; m < antennas; ++m) row[m] = (row[m] - late[m]) * float(M_SQRT1_2);
      }
      for (int m = 0; carrier && m < antennas; ++m) {
        const Complex offset(frame.impairments->trim.real[m], frame.impairments->trim.imag[m]);
        row[m] = (row[m] - offset - (late[m] - offset) * over) * turn;
      }
      for (const Tone& tone : frame.tones) {
        const Complex own = phasor(tone.cycles * (first + n)) * (1.0f - phasor(tone.cycles * size));
        for (int m = 0; m < antennas; ++m) row[m] -= tone.amplitudes[m] * own * float(M_SQRT1_2);
      }
    }
    pack(early_.data(), antennas, last(t, length));
  }
}

Snapshots Prefixes::transform(const std::vector<int>& symbols, int length, RowsIn reference,
                              float leak) {
  const int count = symbols.size();
  std::vector<Complex> matrix;
  at_.clear();
  for (int bin = 0; bin < length; ++bin) {
    const double cycles = double(bin - length / 2) / length;
    const double at = cycles * layout_.fft_size + layout_.subcarriers / 2;
    if (at < 0 || at >= layout_.subcarriers) continue;
    at_.insert(at_.end(), count, at);
    const Complex step = phasor(-cycles);
    Complex value = 1 / std::sqrt(float(length));
    for (int n = 0; n < length; ++n, value *= step) matrix.push_back(value);
  }
  spectra_.resize(at_.size(), rows_.antennas());
  for (int i = 0; i < count; ++i) {
    multiply(MatrixView<Complex>{matrix.data(), length}, last(symbols[i], length),
             spectra_.slice(i, at_.size() / count, count));
  }
  return {spectra_.view(), at_.data(), reference, leak, float(layout_.fft_size) / length};
}

std::optional<Snapshots> Prefixes::steady(const FrameSamples& frame, RowsIn reference) {
  const int symbols = symbols_.size(), antennas = frame.samples.antennas;
  read(frame, stretch_);
  std::vector<float> power(stretch_);
  for (int n = 0; n < stretch_; ++n)
    power[n] = energy_or_silence(rows_.slice(n, symbols, stretch_));
  const auto mean = [&](int from_end, int count) {
    return std::accumulate(power.end() - from_end, power.end() - from_end + count, 0.0f) / count;
  };
  const int clean = std::min(std::max(2, (kCleanRows + symbols - 1) / symbols), stretch_);
  int length = stretch_;
  while (length > 1 && mean(length, (length + 3) / 4) > kSpoilt * mean(clean, clean))
    length = 2 * length / 3;
  const int each = std::min(length, (4 * kSnapshotGroup + symbols - 1) / symbols);
  std::vector<int> places(std::min(symbols * each, 6 * kSnapshotGroup));
  for (size_t i = 0; i < places.size(); ++i)
    places[i] = (i / each + 1) * stretch_ - each + i % each;
  copy_places(rows_, places, chosen_);
  if (!stands_out({chosen_.view(), nullptr, reference, kLeak, 0}, antennas)) return std::nullopt;
  places.resize(symbols);
  std::iota(places.begin(), places.end(), 0);
  return transform(places, length, reference, kLeak);
}

std::optional<Snapshots> Prefixes::bursts(const FrameSamples& frame, int references) {
  if (stretch_ < kBurstStretch) return std::nullopt;
  const int symbols = symbols_.size();
  read(frame, kBurstStretch);
  std::vector<float> power(symbols);
  for (int t = 0; t < symbols; ++t) power[t] = energy_or_silence(last(t, kBurstStretch));
  std::vector<int> loud, calm, places;
  split_by_power(power, kLoud, loud, calm);
  if (loud.empty()) return std::nullopt;
  read(frame, stretch_);
  for (int t = 0; t < symbols; ++t) energy_or_silence(last(t, stretch_));
  const int rows = calm.size() * stretch_;
  for (int i = 0; i < std::min(rows, references); ++i) {
    const int row = evenly(i, rows, references);
    places.push_back(calm[row / stretch_] * stretch_ + row % stretch_);
  }
  copy_places(rows_, places, chosen_);
  return transform(loud, stretch_, chosen_.view(), 2 * kLoud);
}

}  // namespace gr::mamimo
