#include "kernels/ofdm.h"

#include "kernels/algebra.h"
#include "kernels/fft.h"

namespace gr::mamimo {
namespace {

int bin_of(const Layout& layout, int subcarrier) {
  return (subcarrier - layout.subcarriers / 2 + layout.fft_size) % layout.fft_size;
}

class OfdmDemodulator : public Demodulator {
 public:
  explicit OfdmDemodulator(LayoutPtr frame) : Demodulator(frame), fft_(subcarrier_rows(*frame)) {}

  void run(const Samples& samples, int slot, Rows& grid) override {
    const Layout& frame = layout();
    grid.resize(frame.places(), samples.antennas);
    const float scale = 1 / std::sqrt(static_cast<float>(frame.fft_size));
    for (int symbol = 0, start = 0; symbol < frame.symbols; ++symbol, start += frame.fft_size) {
      const int index = slot * frame.symbols + symbol;
      start += frame.cyclic_prefix[index];
      fft_.run(samples, start - frame.window_advance, frame.window_advance,
               scale * std::conj(frame.symbol_phase[index]),
               grid.slice(symbol * frame.subcarriers, frame.subcarriers));
    }
  }

 private:
  static std::vector<int> subcarrier_rows(const Layout& frame) {
    std::vector<int> rows(frame.fft_size, -1);
    for (int k = 0; k < frame.subcarriers; ++k) rows[bin_of(frame, k)] = k;
    return rows;
  }

  Fft fft_;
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
