#include "kernels/chain/rejection/tones.h"

#include "kernels/core/energies.h"

namespace gr::mamimo {
namespace {

constexpr int kNeighbours = 10, kReach = 2;
constexpr float kLoud = 3;

float energy_of(RowsIn rows) {
  return inner_product(rows, rows).real();
}

}  // namespace

std::optional<int> ToneCanceller::loud_subcarrier(const Rows& grid) {
  const int band = layout_.subcarriers;
  const std::vector<int>& full = plan_.full_symbols;
  glance_.assign(band, 0);
  const int looks = grid.antennas() <= 16 ? 2 : 1;
  for (int look = 0; look < looks; ++look) {
    const int first = full[look ? 0 : full.size() / 2] * band;
    add_place_energies(grid, first, band, glance_.data());
  }
  for (int k = 0; k < band; ++k) glance_[k] /= looks * plan_.expected[k];
  const int at = std::max_element(glance_.begin(), glance_.begin() + band) - glance_.begin();
  const float peak = glance_[at];
  const auto first = glance_.begin() + std::max(at - kNeighbours, 0);
  const auto last = glance_.begin() + std::min(at + kNeighbours + 1, band);
  const auto middle = first + (last - first) / 2;
  std::nth_element(first, middle, last);
  if (!(peak > kLoud * *middle)) return std::nullopt;
  float all = 0;
  for (int symbol : full) all += energy_at(grid, symbol * band + at);
  if (!(all > kLoud * *middle * plan_.expected[at] * full.size())) return std::nullopt;
  return at;
}

void ToneCanceller::make_signature(double cycles, int slot) {
  samples_.resize(layout_.lengths[slot]);
  const std::complex<double> step = std::polar(1.0, 2 * M_PI * cycles);
  std::complex<double> value = 1;
  for (Complex& sample : samples_) sample = Complex(value), value *= step;
  demodulator_->run({samples_.data(), SampleFormat::cf32, 1, int(samples_.size())}, slot, shape_);
  signature_.resize(layout_.places());
  unpack(shape_.view(), 1, signature_.data());
}

double ToneCanceller::fit(const Rows& grid, int at) {
  const int band = layout_.subcarriers, first = std::max(at - kReach, 0);
  const int count = std::min(at + kReach + 1, band) - first;
  double norm = 0;
  factors_.clear();
  for (int t = 0; t < layout_.symbols; ++t) {
    for (int k = first; k < first + count; ++k) {
      factors_.push_back(std::conj(signature_[t * band + k])), norm += std::norm(factors_.back());
    }
  }
  for (Complex& factor : factors_) factor /= norm;
  amplitudes_.resize(1, grid.antennas()), amplitudes_.zero();
  for (int t = 0; t < layout_.symbols; ++t) {
    multiply_add({&factors_[t * count], 0}, grid.slice(t * band + first, count),
                 amplitudes_.view());
  }
  return energy_of(amplitudes_.view()) * norm;
}

void ToneCanceller::unturn(const Rows& grid, int at) {
  const int band = layout_.subcarriers, symbols = layout_.symbols;
  factors_.resize(symbols);
  for (int t = 0; t < symbols; ++t) factors_[t] = std::conj(signature_[t * band + at]);
  turning_.resize(symbols + 2, grid.antennas());
  scale_rows(factors_.data(), grid.slice(at, symbols, band), turning_.slice(0, symbols));
}

std::optional<Tone> ToneCanceller::find(const Rows& grid, int slot) {
  const int symbols = layout_.symbols, band = layout_.subcarriers, half = symbols / 2;
  const std::optional<int> loud = symbols >= 4 ? loud_subcarrier(grid) : std::nullopt;
  if (!loud) return std::nullopt;
  const int at = *loud;
  const double hop = double(layout_.lengths[slot]) / symbols;
  const auto angle = [&](int first, int second, int count) {
    const Complex sum = inner_product(turning_.slice(first, count), turning_.slice(second, count));
    return std::arg(sum) / (2 * M_PI);
  };
  double cycles = double(at - band / 2) / layout_.fft_size;
  make_signature(cycles, slot), unturn(grid, at);
  double step = angle(0, 1, symbols - 1);
  if (!std::isfinite(step)) return std::nullopt;
  if ((1 - std::abs(step)) * layout_.fft_size < 0.7 * hop) {
    const double other = step - std::copysign(1, step);
    make_signature(cycles + other / hop, slot);
    const double rival = fit(grid, at);
    make_signature(cycles + step / hop, slot);
    if (rival > fit(grid, at)) step = other, make_signature(cycles + step / hop, slot);
  } else {
    make_signature(cycles + step / hop, slot);
  }
  unturn(grid, at);
  factors_.assign(half, 1);
  for (int i : {0, 1}) {
    multiply(MatrixView<Complex>{factors_.data(), 0}, turning_.slice(i * half, half),
             turning_.slice(symbols + i, 1));
  }
  cycles += (step + angle(symbols, symbols + 1, 1) / half) / hop;
  make_signature(cycles, slot), fit(grid, at);

  const RowsIn received = grid.slice(at, symbols, band);
  const RowsOut left = turning_.slice(0, symbols);
  factors_.assign(symbols, -1);
  scale_rows(factors_.data(), received, left);
  multiply_add({&signature_[at], band}, amplitudes_.view(), left);
  if (!(energy_of(left) <= 0.4f * energy_of(received))) return std::nullopt;
  Tone tone{cycles, std::vector<Complex>(grid.antennas()), at};
  unpack(amplitudes_.view(), grid.antennas(), tone.amplitudes.data());
  return tone;
}

void ToneCanceller::subtract(Rows& grid) {
  for (Complex& value : signature_) value = -value;
  multiply_add({signature_.data(), 1}, amplitudes_.view(), grid.view());
}

}  // namespace gr::mamimo
