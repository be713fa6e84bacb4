#include "kernels/sim/scoring.h"

#include <cmath>

#include "kernels/core/algebra.h"
#include "kernels/stages/estimate.h"

namespace gr::mamimo {

using Precise = std::complex<double>;

std::vector<std::array<double, 4>> score_symbols(const Allocation& allocation, const Rows& sent,
                                                 const Symbols& symbols) {
  std::vector<std::array<double, 4>> scores(allocation.frame->users);
  const RowsIn grid = sent.view();
  for (const Layer& layer : allocation.layers) {
    const Band& home = allocation.assignments[layer.assignment];
    const Layout& layout = *home.layout;
    if (layout.transports[layer.user].precoded) continue;
    const int lane = home.lanes[layer.user];
    const Complex* scrambling = home.scrambling();
    const Complex* pilots = &layout.pilots[layout.index(layer.user, 0)];
    const float* gains = &layout.data_gain[layout.index(layer.user, 0)];
    auto& [power, along, across, error] = scores.at(lane);
    for (const DataRun& run : layout.transports[layer.user].runs) {
      const int symbol = home.first_symbol + run.symbol, first = home.first + run.first;
      const size_t own = symbols.index(lane, symbol, first);
      const int row = symbol * allocation.frame->subcarriers + first;
      for (int i = 0, place = run.symbol * layout.subcarriers + run.first; i < run.count;
           ++i, ++place) {
        const Complex x =
            (grid.at(row + i, lane) - pilots[place] * scrambling[place]) / gains[place];
        const float re = symbols.real[own + i], im = symbols.imag[own + i];
        const Precise e = (std::isfinite(re + im) ? Complex(re, im) : 0) - x;
        power += x.real() * x.real() + x.imag() * x.imag();
        along += x.real() * e.real() + x.imag() * e.imag();
        across += x.real() * e.imag() - x.imag() * e.real();
        error += e.real() * e.real() + e.imag() * e.imag();
      }
    }
  }
  return scores;
}

std::vector<std::array<double, 2>> score_channel(const Layout& layout, const Estimate& estimate,
                                                 const Estimate& truth) {
  const int antennas = truth.rows.antennas(), own = estimate.terms, terms = own + truth.terms;
  const double values = static_cast<double>(layout.places()) * antennas;
  std::vector<std::array<double, 2>> scores;
  Rows scratch(kLanes, antennas), ramped(own * kLanes, antennas);
  std::vector<RowsIn> rows(terms);
  std::vector<Precise> gram(terms * terms), weights(terms);
  for (int user = 0; user < layout.users; ++user) {
    // The inner products of all terms, of both sides, give the error at every symbol.
    std::fill(gram.begin(), gram.end(), 0);
    for (int first = 0; first < layout.subcarriers; first += kLanes) {
      const int count = std::min(kLanes, layout.subcarriers - first);
      for (int i = 0; i < terms; ++i) {
        const Estimate& side = i < own ? estimate : truth;
        const int stream = (i < own ? i : i - own) * layout.users + user;
        rows[i] = stream_rows(layout, side, stream, first, scratch.slice(0, count));
        if (side.basis) {
          for (int k = 0; k < count; ++k) {
            multiply(MatrixView<Complex>{&side.basis->ramp[first + k], 1}, rows[i].slice(k, 1),
                     ramped.slice(i * kLanes + k, 1));
          }
          rows[i] = ramped.slice(i * kLanes, count);
        }
        for (int j = 0; j <= i; ++j) gram[i * terms + j] += inner_product(rows[i], rows[j]);
      }
    }
    double error = 0, power = 0;
    for (int symbol = 0; symbol < layout.symbols; ++symbol) {
      const int at = user * layout.symbols + symbol;
      for (int i = 0; i < terms; ++i) {
        weights[i] = i < own ? estimate.time_weights[at * own + i]
                             : -truth.time_weights[at * truth.terms + i - own];
        for (int j = 0; j <= i; ++j) {
          const double part =
              (i == j ? 1 : 2) * (std::conj(weights[i]) * weights[j] * gram[i * terms + j]).real();
          error += part;
          if (j >= own) power += part;
        }
      }
    }
    scores.push_back({std::max(error, 0.0) / values, power / values});
  }
  return scores;
}

}  // namespace gr::mamimo
