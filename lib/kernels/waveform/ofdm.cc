#include "kernels/waveform/ofdm.h"

#include <numeric>
#include <utility>

#include "kernels/core/algebra.h"
#include "kernels/core/planes.h"
#include "kernels/core/polyphase_fft.h"

namespace gr::mamimo {
namespace {

int bin_of(const Layout& layout, int subcarrier) {
  return (subcarrier - layout.subcarriers / 2 + layout.fft_size) % layout.fft_size;
}

// A drift of d moves bin k by k d of a subcarrier. Up to this much, the leak stays below -37 dB,
// and it is enough to turn each symbol's subcarriers.
constexpr double kHarmlessShift = 0.0078;

class OfdmDemodulator : public Demodulator {
 public:
  explicit OfdmDemodulator(LayoutPtr frame) : Demodulator(frame), fft_(subcarrier_rows(*frame)) {
    std::vector<bool> has_pilots(frame->symbols);
    for (size_t i = 0; i < frame->pilots.size(); ++i) {
      if (frame->pilots[i] != Complex()) has_pilots[i / frame->subcarriers % frame->symbols] = true;
    }
    order_.resize(frame->symbols);
    std::iota(order_.begin(), order_.end(), 0);
    pilot_symbols_ = order_.end() - std::stable_partition(order_.begin(), order_.end(),
                                                          [&](int i) { return !has_pilots[i]; });
  }

  void run(const Samples& samples, int slot, Rows& grid) override {
    transform(samples, 0, slot % layout().period, {}, grid);
  }

  bool run_impaired(const Samples& samples, int start, int slot, const Impairments& found,
                    Rows& grid) override {
    slot %= layout().period;
    if (std::abs(found.drift) * layout().subcarriers / 2 > kHarmlessShift) return false;
    const std::vector<int>& starts = windows(slot);
    if (start + starts.front() < 0 || start + starts.back() + layout().fft_size > samples.count) {
      return false;
    }
    FftExtras extras;
    extras.step = -found.frequency;
    if (found.trim.has_offset()) extras.offsets = &found.trim;
    if (found.drift != 0) extras.row_factors = drift_turns(slot, found.drift);
    transform(samples, start, slot, extras, grid);
    return true;
  }

 private:
  // [symbol]: the first sample of its window.
  const std::vector<int>& windows(int slot) {
    const Layout& frame = layout();
    windows_.clear();
    for (int symbol = 0, start = 0; symbol < frame.symbols; ++symbol, start += frame.fft_size) {
      start += frame.cyclic_prefix[slot * frame.symbols + symbol];
      windows_.push_back(start - frame.window_advance);
    }
    return windows_;
  }

  // The pilots go last, since the estimator reads them first. Of a grid that outgrows the cache,
  // the rest goes straight to memory, which saves fetching the lines that it replaces.
  void transform(const Samples& samples, int start, int slot, FftExtras extras, Rows& grid) {
    const Layout& frame = layout();
    const int count = frame.symbols, band = frame.subcarriers;
    const bool few = PolyphaseFft::serves(frame.fft_size, samples.antennas);
    Planes* const planes = few ? &Planes::defer(grid, count, band, samples.antennas) : nullptr;
    if (!few) grid.resize(frame.places(), samples.antennas);
    const size_t symbol_bytes = sizeof(Complex) * grid.padded() * band;
    const auto fit = [&](int symbols) { return symbols * symbol_bytes <= core_cache_bytes(); };
    const int cached = fit(count) ? count : fit(pilot_symbols_ * 3 / 2) ? pilot_symbols_ : 0;
    const int passing = stores_pass_cache() ? count - cached : 0;
    const std::vector<int>& starts = windows(slot);
    const Complex* const turns = extras.row_factors;
    if (few && !polyphase_) polyphase_.emplace(frame.fft_size, -(band / 2), frame.window_advance);
    for (int i = 0; i < count; ++i) {
      const int symbol = order_[i], next = order_[(i + 1) % count];
      const bool last = i + 1 == count;
      extras.past_cache = i < passing;
      extras.next_sample = last ? samples.count : start + starts[next];
      extras.next_rows = few || last || i + 1 < passing ? nullptr : grid.view()[next * band];
      if (turns) extras.row_factors = turns + symbol * band;
      Complex factor(
          std::polar(1 / std::sqrt(frame.fft_size), 2 * M_PI * extras.step * starts[symbol]));
      factor *= std::conj(frame.symbol_phase[slot * count + symbol]);
      if (few) {
        polyphase_->run(samples, start + starts[symbol], factor, band, planes->symbol(symbol),
                        planes->step(), extras);
      } else {
        const RowsOut rows = grid.slice(symbol * band, band);
        fft_.run(samples, start + starts[symbol], frame.window_advance, factor, rows, extras);
      }
    }
  }

  // [symbol][subcarrier]: what undoes the delay that the drift has built up at each symbol.
  const Complex* drift_turns(int slot, double drift) {
    const Layout& frame = layout();
    const std::pair wanted(frame.lengths[slot], drift);
    if (std::exchange(turns_for_, wanted) == wanted) return turns_.data();
    turns_.clear();
    for (int start : windows(slot)) {
      const double delay = drift * (start + (frame.fft_size - frame.lengths[slot]) / 2.0);
      const double angle = 2 * M_PI * delay / frame.fft_size;
      const std::complex<double> step = std::polar(1.0, angle);
      std::complex<double> turn = std::polar(1.0, -angle * (frame.subcarriers / 2));
      for (int k = 0; k < frame.subcarriers; ++k, turn *= step) turns_.emplace_back(turn);
    }
    return turns_.data();
  }

  static std::vector<int> subcarrier_rows(const Layout& frame) {
    std::vector<int> rows(frame.fft_size, -1);
    for (int k = 0; k < frame.subcarriers; ++k) rows[bin_of(frame, k)] = k;
    return rows;
  }

  Fft fft_;
  std::optional<PolyphaseFft> polyphase_;
  std::vector<int> order_, windows_;
  int pilot_symbols_;
  std::vector<Complex> turns_;
  std::pair<int, double> turns_for_;  // the frame's length and the drift
};

class OfdmModulator : public Modulator {
 public:
  explicit OfdmModulator(LayoutPtr frame)
      : Modulator(frame), fft_(reversed_rows(frame->fft_size)) {}

  void run(const Rows& grid, int slot, Complex* samples) override {
    const Layout& frame = layout();
    const int size = frame.fft_size, ports = grid.antennas(), lower = frame.subcarriers / 2;
    const float scale = 1 / std::sqrt(static_cast<float>(size));
    spectrum_.assign(static_cast<size_t>(size) * ports, 0);
    body_.resize(size, ports);
    for (int symbol = 0; symbol < frame.symbols; ++symbol) {
      const int index = slot * frame.symbols + symbol, prefix = frame.cyclic_prefix[index];
      const int first = symbol * frame.subcarriers;
      unpack(grid.slice(first, lower), ports, spectrum_.data() + (size - lower) * ports);
      unpack(grid.slice(first + lower, frame.subcarriers - lower), ports, spectrum_.data());
      fft_.run({spectrum_.data(), SampleFormat::cf32, ports, size}, 0, 0,
               scale * frame.symbol_phase[index], body_.view());
      unpack(body_.slice(size - prefix, prefix), ports, samples);
      unpack(body_.view(), ports, samples + prefix * ports);
      samples += (prefix + size) * ports;
    }
  }

 private:
  // The forward transform, read backwards, is the inverse one.
  static std::vector<int> reversed_rows(int size) {
    std::vector<int> rows(size);
    for (int bin = 0; bin < size; ++bin) rows[bin] = (size - bin) % size;
    return rows;
  }

  Fft fft_;
  std::vector<Complex> spectrum_;
  Rows body_;
};

}  // namespace

std::shared_ptr<Demodulator> make_ofdm_demodulator(LayoutPtr layout) {
  return std::make_shared<OfdmDemodulator>(layout);
}

std::shared_ptr<Modulator> make_ofdm_modulator(LayoutPtr layout) {
  return std::make_shared<OfdmModulator>(layout);
}

}  // namespace gr::mamimo
