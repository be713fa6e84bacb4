#include "kernels/nr/layers.h"

#include <cmath>
#include <numeric>

#include "kernels/core/random.h"

namespace gr::mamimo {
namespace {

Complex random_point(uint64_t word, int bits_per_symbol) {
  const int side = 1 << bits_per_symbol / 2;
  const auto level = [=](uint64_t part) { return float(2 * int(part % side) + 1 - side); };
  return qam_unit(bits_per_symbol) * Complex(level(word), level(word >> 32));
}

}  // namespace

void LayerMapper::transform(int size, int symbols) {
  if (!ffts_.count(size)) {
    std::vector<int> rows(size);
    std::iota(rows.begin(), rows.end(), 0);
    ffts_.emplace(size, Fft(rows));
  }
  result_.resize(size, symbols);
  ffts_.at(size).run({values_.data(), SampleFormat::cf32, symbols, size}, 0, 0,
                     1 / std::sqrt(float(size)), result_.view());
}

void LayerMapper::map(const GrantMap& map, const Complex* mean, const float* variance,
                      bool random_control, Sent& sent) {
  const Grant& g = map.grant();
  const int width = g.width(), plane = kSlotSymbols * width;
  sent.mean.assign(g.layers * plane, 0), sent.variance.assign(g.layers * plane, 0);
  for (int layer = 0; layer < g.layers; ++layer) {
    Complex* const means = &sent.mean[layer * plane];
    float* const variances = &sent.variance[layer * plane];
    for (int symbol = g.first_symbol; symbol < g.end_symbol(); ++symbol) {
      if (g.has_dmrs_in(symbol))
        std::copy_n(map.pilots(layer, symbol), width, means + symbol * width);
    }
    int place = layer;
    for (const DataRun& run : map.runs()) {
      for (int at = run.symbol * width + run.first, i = 0; i < run.count; ++i, place += g.layers) {
        means[at + i] = mean[place], variances[at + i] = variance ? variance[place] : 0;
      }
    }
    const uint64_t key = random_word(g.slot, 4 * g.rnti + layer);
    for (const DataRun& run : map.control()) {
      for (int at = run.symbol * width + run.first, end = at + run.count; at < end; ++at) {
        means[at] = random_control ? random_point(random_word(key, at), g.bits_per_symbol) : 0;
        variances[at] = !random_control;
      }
    }
  }
  if (!g.precoded) return;

  values_.resize(width * g.symbols);
  for (int t = 0; t < g.symbols; ++t) {
    const Complex* row = &sent.mean[(g.first_symbol + t) * width];
    for (int k = 0; k < width; ++k) values_[k * g.symbols + t] = row[k];
  }
  transform(width, g.symbols);
  for (int t = 0; t < g.symbols; ++t) {
    if (g.has_dmrs_in(g.first_symbol + t)) continue;
    const int at = (g.first_symbol + t) * width;
    for (int k = 0; k < width; ++k) sent.mean[at + k] = result_.view().at(k, t);
    float* const own = &sent.variance[at];
    std::fill_n(own, width, std::accumulate(own, own + width, 0.0f) / width);
  }
}

void LayerMapper::despread(const Grant& grant, Symbols& symbols) {
  const int width = grant.width(), count = grant.symbols;
  values_.assign(width * count, 0);
  float errors[kSlotSymbols];
  for (int t = 0; t < count; ++t) {
    if (grant.has_dmrs_in(grant.first_symbol + t)) continue;
    const size_t at = symbols.index(0, grant.first_symbol + t);
    errors[t] = 0;
    for (int k = 0; k < width; ++k) {
      const float sinr = symbols.sinr[at + k] > 0 ? std::min(symbols.sinr[at + k], 1e10f) : 0;
      errors[t] += 1 / (1 + sinr) / width;
      // The conjugate on both sides makes the forward transform the inverse one.
      values_[k * count + t] =
          sinr / (1 + sinr) * Complex(symbols.real[at + k], -symbols.imag[at + k]);
    }
  }
  transform(width, count);
  for (int t = 0; t < count; ++t) {
    if (grant.has_dmrs_in(grant.first_symbol + t)) continue;
    const float gain = std::max(1 - errors[t], 1e-6f),
                sinr = std::max(1 - errors[t], 0.0f) / errors[t];
    for (int k = 0; k < width; ++k) {
      symbols.set(0, grant.first_symbol + t, k, std::conj(result_.view().at(k, t)) / gain, sinr);
    }
  }
}

void LayerMapper::gather(const GrantMap& map, const Symbols& symbols, Symbols& places) {
  const int layers = map.grant().layers;
  resize(places, 1, 1, map.transport().places);
  for (auto plane : {&Symbols::real, &Symbols::imag, &Symbols::sinr}) {
    for (int layer = 0; layer < layers; ++layer) {
      float* to = (places.*plane).data() + layer;
      for (const DataRun& run : map.runs()) {
        const float* from = &(symbols.*plane)[symbols.index(layer, run.symbol, run.first)];
        if (layers == 1) std::copy_n(from, run.count, to);
        for (int i = 0; layers > 1 && i < run.count; ++i) to[i * layers] = from[i];
        to += run.count * layers;
      }
    }
  }
}

}  // namespace gr::mamimo
