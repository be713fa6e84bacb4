#include "kernels/chain/noise.h"

#include <numeric>

#include "kernels/core/matrix.h"

namespace gr::mamimo {

constexpr float kLeastNoise = 1e-30f;

std::optional<float> blind_noise(const Layout& layout, const Rows& grid) {
  const int users = layout.users, antennas = grid.antennas();
  const int symbols = std::min(layout.symbols, 2 * users + 8);
  if (std::min(symbols, antennas) <= users) return std::nullopt;
  const int count = std::min(8, layout.subcarriers);
  double total = 0;
  for (int i = 0; i < count; ++i) {
    const int subcarrier = (2 * i + 1) * layout.subcarriers / (2 * count);
    const RowsIn received = grid.slice(subcarrier, symbols, layout.subcarriers);
    std::vector<Complex> products(symbols * symbols);
    add_inner_products(received, received, products.data());
    Matrix gram(symbols, symbols);
    for (int j = 0; j < symbols * symbols; ++j) gram.add(j / symbols, j % symbols, products[j]);
    const std::vector<double> values = eigenvalues(gram);
    total += std::accumulate(values.begin(), values.end() - users, 0.0);
  }
  return static_cast<float>(std::max(total, 0.0) /
                            (count * (symbols - users) * (antennas - users)));
}

void PilotNoise::run(const Layout& layout, const Rows& grid, int slot, Estimate& estimate) {
  const int antennas = grid.antennas(), probes = probes_.rows();
  sums_.resize(probes, antennas);
  combine(probes_, 0, grid.view(), layout.scrambling_in(slot), sums_.view());
  each_.assign(grid.padded(), 0);
  add_antenna_power(sums_.view(), each_.data());
  alive_.clear();
  for (float& power : each_) {
    power /= probes;
    if (power > 0) alive_.push_back(power);
  }
  std::vector<float>& weights = estimate.antenna_weights;
  weights.assign(antennas, 1);
  estimate.noise = kLeastNoise;
  if (alive_.empty()) return;

  const auto middle = alive_.begin() + (alive_.size() - 1) / 2;
  std::nth_element(alive_.begin(), middle, alive_.end());
  const float bound = std::exp(std::max(0.7, 5 / std::sqrt(probes)));
  const auto usual = [&](float power) {
    return power <= *middle * bound && power >= *middle / bound;
  };
  float noise = 0;
  for (float power : alive_) noise += usual(power) ? power : 0;
  noise /= std::count_if(alive_.begin(), alive_.end(), usual);
  for (int m = 0; m < antennas; ++m) {
    if (clean_ && !usual(each_[m])) weights[m] = noise / std::max(each_[m], 1e-3f * noise);
    if (!(each_[m] > 0)) weights[m] = 0;
  }
  if (!clean_) noise = std::min(noise, blind_noise(layout, grid).value_or(noise));

  each_.assign(grid.padded(), 0);
  for (int i = 0; i < probes; ++i) {
    add_antenna_power(grid.slice(probes_.places[probes_.starts[i]], 1), each_.data());
  }
  const float signal =
      std::inner_product(weights.begin(), weights.end(), each_.begin(), 0.0f) / (probes * antennas);
  estimate.noise = std::max({noise, 1e-6f * signal, kLeastNoise});
}

}  // namespace gr::mamimo
