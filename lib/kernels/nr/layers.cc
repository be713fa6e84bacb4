#include "kernels/nr/layers.h"

#include <cmath>
#include <numeric>

#include "kernels/coding/qam.h"
#include "kernels/core/random.h"

namespace gr::mamimo {
namespace {

Complex random_point(uint64_t word, int bits_per_symbol) {
  const int side = 1 << bits_per_symbol / 2;
  const auto level = [=](uint64_t part) { return float(2 * int(part % side) + 1 - side); };
  return qam_unit(bits_per_symbol) * Complex(level(word), level(word >> 32));
}

}  // namespace

void LayerMapper::transform(int size, int runs) {
  if (!ffts_.count(size)) {
    std::vector<int> rows(size);
    std::iota(rows.begin(), rows.end(), 0);
    ffts_.emplace(size, Fft(rows));
  }
  result_.resize(size, runs);
  ffts_.at(size).run({values_.data(), SampleFormat::cf32, runs, size}, 0, 0,
                     1 / std::sqrt(float(size)), result_.view());
}

void LayerMapper::map(const Band& assignment, const Transmission& transmission, const Complex* mean,
                      const float* variance, std::optional<uint64_t> control_seed, Beliefs& sent) {
  const Layout& layout = *assignment.layout;
  const Transport& transport = *transmission.transport;
  const Complex* const scrambling = assignment.scrambling();
  for (int layer = 0; layer < transport.layers; ++layer) {
    const int user = transmission.first_layer + layer, width = layout.subcarriers;
    const size_t first = layout.index(user, 0);
    Complex* const means = &sent.mean[first];
    float* const variances = &sent.variance[first];
    const Complex* const pilots = &layout.pilots[first];
    const float* const gains = &layout.data_gain[first];
    for (int at = 0, end = layout.places(); at < end; ++at) means[at] = pilots[at] * scrambling[at];
    std::fill_n(variances, layout.places(), 0.0f);
    int next = layer;
    for (const DataRun& run : transport.runs) {
      for (int at = run.symbol * width + run.first, end = at + run.count; at < end; ++at) {
        means[at] += gains[at] * mean[next];
        if (variance) variances[at] = gains[at] * gains[at] * variance[next];
        next += transport.layers;
      }
    }
    for (const DataRun& run : transmission.control) {
      for (int at = run.symbol * width + run.first, end = at + run.count; at < end; ++at) {
        const uint64_t word = random_word(control_seed.value_or(0) + layer, at);
        means[at] = control_seed ? random_point(word, transport.bits_per_symbol) : 0;
        variances[at] = !control_seed;
      }
    }
    if (transport.precoded) spread(layout, user, sent);
  }
}

// With transform precoding, each of a user's runs is a whole symbol.
void LayerMapper::spread(const Layout& layout, int user, Beliefs& sent) {
  const std::vector<DataRun>& runs = layout.transports[user].runs;
  const int width = layout.subcarriers, count = runs.size();
  values_.resize(width * count);
  for (int i = 0; i < count; ++i) {
    const Complex* row = &sent.mean[layout.index(user, runs[i].symbol)];
    for (int k = 0; k < width; ++k) values_[k * count + i] = row[k];
  }
  transform(width, count);
  for (int i = 0; i < count; ++i) {
    const size_t at = layout.index(user, runs[i].symbol);
    for (int k = 0; k < width; ++k) sent.mean[at + k] = result_.view().at(k, i);
    float* const own = &sent.variance[at];
    std::fill_n(own, width, std::accumulate(own, own + width, 0.0f) / width);
  }
}

void LayerMapper::despread(const Layout& layout, int user, Symbols& symbols) {
  const std::vector<DataRun>& runs = layout.transports[user].runs;
  const int width = layout.subcarriers, count = runs.size();
  values_.resize(width * count);
  std::vector<float> errors(count);
  for (int i = 0; i < count; ++i) {
    const size_t at = symbols.index(user, runs[i].symbol);
    for (int k = 0; k < width; ++k) {
      const float sinr = symbols.sinr[at + k] > 0 ? std::min(symbols.sinr[at + k], 1e10f) : 0;
      errors[i] += 1 / (1 + sinr) / width;
      // The conjugate on both sides makes the forward transform the inverse one.
      values_[k * count + i] =
          sinr / (1 + sinr) * Complex(symbols.real[at + k], -symbols.imag[at + k]);
    }
  }
  transform(width, count);
  for (int i = 0; i < count; ++i) {
    const float gain = std::max(1 - errors[i], 1e-6f);
    const float sinr = std::max(1 - errors[i], 0.0f) / errors[i];
    for (int k = 0; k < width; ++k) {
      symbols.set(user, runs[i].symbol, k, std::conj(result_.view().at(k, i)) / gain, sinr);
    }
  }
}

void LayerMapper::gather(const Transmission& transmission, const Symbols& symbols,
                         Symbols& in_order) {
  const Transport& transport = *transmission.transport;
  constexpr int kBits = Symbols::kMostBits;
  in_order.resize(1, 1, transport.places);
  in_order.llrs.resize(symbols.llrs.empty() ? 0 : in_order.real.size() * kBits);
  for (int layer = 0; layer < transport.layers && !symbols.llrs.empty(); ++layer) {
    size_t place = layer;
    for (const DataRun& run : transport.runs) {
      const size_t at = symbols.index(transmission.first_layer + layer, run.symbol, run.first);
      for (int i = 0; i < run.count; ++i, place += transport.layers)
        std::copy_n(&symbols.llrs[(at + i) * kBits], kBits, &in_order.llrs[place * kBits]);
    }
  }
  for (auto plane : {&Symbols::real, &Symbols::imag, &Symbols::sinr}) {
    for (int layer = 0, layers = transport.layers; layer < layers; ++layer) {
      float* to = (in_order.*plane).data() + layer;
      for (const DataRun& run : transport.runs) {
        const size_t at = symbols.index(transmission.first_layer + layer, run.symbol, run.first);
        for (int i = 0; i < run.count; ++i) to[i * layers] = (symbols.*plane)[at + i];
        to += run.count * layers;
      }
    }
  }
}

}  // namespace gr::mamimo
