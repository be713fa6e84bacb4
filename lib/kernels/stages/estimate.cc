#include "kernels/stages/estimate.h"

#include <stdexcept>

#include "kernels/core/algebra.h"

namespace gr::mamimo {

void Estimate::reset(const Layout& layout, int antennas, int new_terms) {
  terms = new_terms;
  basis = nullptr;
  rows.resize(terms * layout.users * layout.subcarriers, antennas);
  rows.zero();
  time_weights.assign(layout.users * layout.symbols * terms, 1);
  error.assign(layout.users * layout.symbols, 0);
  noise = 0;
  antenna_weights.assign(antennas, 1);
}

void channel_of(const Layout& layout, const Estimate& estimate, int user, int symbol,
                Rows& channel) {
  const int antennas = estimate.rows.antennas();
  channel.resize(layout.subcarriers, antennas);
  channel.zero();
  const RowsOut sums = channel.view();
  Rows scratch(estimate.basis ? layout.subcarriers : 0, antennas);
  for (int term = 0; term < estimate.terms; ++term) {
    const RowsIn rows = stream_rows(layout, estimate, term * layout.users + user, 0,
                                    estimate.basis ? scratch.view() : sums);
    const Complex weight =
        estimate.time_weights[(user * layout.symbols + symbol) * estimate.terms + term];
    for (int k = 0; k < layout.subcarriers; ++k) {
      const Complex factor = estimate.basis ? weight * estimate.basis->ramp[k] : weight;
      for (int m = 0; m < antennas; ++m) sums.set(k, m, sums.at(k, m) + factor * rows.at(k, m));
    }
  }
}

RowsIn stream_rows(const Layout& layout, const Estimate& estimate, int stream, int first,
                   RowsOut scratch) {
  if (!estimate.basis)
    return estimate.rows.slice(stream * layout.subcarriers + first, scratch.count);
  const ChannelBasis& basis = *estimate.basis;
  const int windows = basis.starts.size();
  for (int window = 0; window < windows; ++window) {
    const int from = std::max(first, basis.bounds[window]);
    const int to = std::min(first + scratch.count, basis.bounds[window + 1]);
    if (from >= to) continue;
    const float* values = &basis.values[(from - basis.starts[window]) * basis.rank];
    multiply(MatrixView<float>{values, basis.rank},
             estimate.rows.slice((stream * windows + window) * basis.rank, basis.rank),
             scratch.slice(from - first, to - from));
  }
  return scratch;
}

void unpack_terms(const Layout& layout, const Estimate& estimate, Complex* values) {
  const int antennas = estimate.rows.antennas();
  Rows scratch(kLanes, antennas), ramped(1, antennas);
  for (int stream = 0; stream < estimate.terms * layout.users; ++stream) {
    for (int first = 0; first < layout.subcarriers; first += kLanes) {
      const int count = std::min(kLanes, layout.subcarriers - first);
      const RowsIn rows = stream_rows(layout, estimate, stream, first, scratch.slice(0, count));
      for (int k = 0; k < count; ++k, values += antennas) {
        const Complex ramp = estimate.basis ? estimate.basis->ramp[first + k] : 1;
        multiply(MatrixView<Complex>{&ramp, 1}, rows.slice(k, 1), ramped.view());
        unpack(ramped.view(), antennas, values);
      }
    }
  }
}

int whitening_of(const Estimate& estimate, std::vector<float>& gains) {
  gains.clear();
  for (float weight : estimate.antenna_weights) gains.push_back(std::sqrt(weight / estimate.noise));
  gains.resize(padded_lanes(gains.size()));
  return std::max<int>(1, gains.size() - std::count(gains.begin(), gains.end(), 0));
}

void check_estimate(const Layout& layout, const Estimate& estimate, int antennas) {
  const int streams = estimate.terms * layout.users;
  if (estimate.terms < 1 || estimate.terms > kMaxTerms) {
    throw std::invalid_argument("a channel estimate has " + std::to_string(estimate.terms) +
                                " terms; use 1 to " + std::to_string(kMaxTerms));
  }
  const size_t each =
      estimate.basis ? estimate.basis->starts.size() * estimate.basis->rank : layout.subcarriers;
  const auto has = [](const auto& values, int size) { return values.size() == size_t(size); };
  if (size_t(estimate.rows.count()) != streams * each || estimate.rows.antennas() != antennas ||
      !has(estimate.time_weights, streams * layout.symbols) ||
      !has(estimate.error, layout.users * layout.symbols) ||
      !has(estimate.antenna_weights, antennas)) {
    throw std::invalid_argument(
        "the channel estimate does not fit the frame; give every stage the same frame and "
        "antennas");
  }
}

}  // namespace gr::mamimo
