#include "kernels/chain/noise.h"

#include <numeric>

#include "kernels/core/matrix.h"
#include "kernels/core/planes.h"

namespace gr::mamimo {
namespace {

constexpr float kLeastNoise = 1e-30f;
constexpr float kLeastShare = 1e-6f;  // of the signal: float32 cannot follow a lower level
constexpr int kFewestClean = 4;       // probes that tell the noise, and the antennas apart
constexpr double kLeaning = 16;       // values of the whole frame that a region's own are joined by
constexpr float kOthersShare = 0.1f;  // of a probe with another layer in it: a guess of last resort

struct Mean {
  double sum = 0, count = 0;
  void add(double value) {
    sum += value;
    ++count;
  }
  double value() const { return sum / std::max(count, 1.0); }
};

}  // namespace

std::optional<float> blind_noise(const Layout& layout, const Rows& grid, int corner, int step) {
  const int users = layout.users, antennas = grid.antennas();
  const int symbols = std::min(layout.symbols, 2 * users + 8);
  if (std::min(symbols, antennas) <= users) return std::nullopt;
  const int count = std::min(8, layout.subcarriers);
  double total = 0;
  for (int i = 0; i < count; ++i) {
    const int subcarrier = (2 * i + 1) * layout.subcarriers / (2 * count);
    const RowsIn received =
        grid.slice(corner + subcarrier, symbols, step ? step : layout.subcarriers);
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

NoiseMeter::NoiseMeter(SparseMap probes) : given_(NoiseProbes{std::move(probes), {}}) {
  given_->labels.assign(given_->sums.rows(), {0, NoiseProbes::kClean});
}

// Antennas within the scatter of the measurement count as equal.
void NoiseMeter::weigh_antennas(int antennas) {
  std::vector<float> all(sums_.padded()), clean(all.size()), alive;
  add_antenna_power(sums_.view(), all.data());
  int count = 0;
  for (int i = 0; i < sums_.count(); ++i) {
    if (probes_->labels[i].kind != NoiseProbes::kClean) continue;
    add_antenna_power(sums_.slice(i, 1), clean.data());
    ++count;
  }
  const bool silent = std::none_of(all.begin(), all.end(), [](float p) { return p > 0; });
  weights_.resize(antennas);
  for (int m = 0; m < antennas; ++m) weights_[m] = silent || all[m] > 0;
  std::copy_if(clean.begin(), clean.end(), std::back_inserter(alive),
               [](float p) { return p > 0; });
  if (count < kFewestClean || alive.empty()) return;
  const auto middle = alive.begin() + (alive.size() - 1) / 2;
  std::nth_element(alive.begin(), middle, alive.end());
  const float bound = std::exp(std::max(0.7, 5 / std::sqrt(count)));
  const auto is_usual = [&](float p) { return p <= *middle * bound && p >= *middle / bound; };
  Mean usual;
  for (float power : alive) {
    if (is_usual(power)) usual.add(power);
  }
  for (int m = 0; m < antennas; ++m) {
    if (!is_usual(clean[m]))
      weights_[m] *= usual.value() / std::max<double>(clean[m], 1e-3 * usual.value());
  }
}

void NoiseMeter::run(const Rows& grid, const Allocation& allocation) {
  probes_ = given_ ? &*given_ : &placed_.at(allocation, [&] { return noise_probes(allocation); });
  const int count = probes_->sums.rows(), antennas = grid.antennas();
  sums_.resize(count, antennas);
  pilots_.resize(count, antennas);
  const RowsIn probed = Planes::symbols_with(grid, probes_->sums.places);
  combine(probes_->sums, 0, probed, allocation.scrambling(), sums_.view());
  for (int i = 0; i < count; ++i) {
    const int place = probes_->sums.places[probes_->sums.starts[i]];
    std::copy_n(probed[place], 2 * grid.padded(), pilots_.view()[i]);
  }
  weigh_antennas(antennas);
  std::vector<float> gains(grid.padded());
  for (int m = 0; m < antennas; ++m) gains[m] = std::sqrt(weights_[m]);
  const int alive = std::max<int>(1, antennas - std::count(weights_.begin(), weights_.end(), 0));
  const auto power_of = [&](Rows& rows, int i) {
    scale_antennas(rows.slice(i, 1), gains.data(), rows.slice(i, 1));
    return inner_product(rows.slice(i, 1), rows.slice(i, 1)).real() / alive;
  };

  struct Region {
    Mean clean, clear, others, signal;
  };
  std::vector<Region> regions(allocation.regions);
  std::vector<Mean> hit(allocation.layers.size());
  Mean clean;
  for (int i = 0; i < count; ++i) {
    const NoiseProbes::Label& label = probes_->labels[i];
    const float power = power_of(sums_, i);
    Region& own = regions[label.region];
    own.signal.add(power_of(pilots_, i));
    (label.kind <= NoiseProbes::kLeaky ? own.clear : own.others).add(power);
    for (int layer : label.layers) hit[layer].add(power);
    if (label.kind != NoiseProbes::kClean) continue;
    own.clean.add(power);
    clean.add(power);
  }

  powers_.clear();
  for (const Region& own : regions) {
    const double leaning = kLeaning / alive;
    double power = (own.clean.sum + leaning * clean.value()) / (own.clean.count + leaning);
    if (clean.count < kFewestClean) {
      power = own.clear.count ? own.clear.value() : kOthersShare * own.others.value();
      for (const Band& band : allocation.bands) {
        if (band.region != int(powers_.size())) continue;
        const int step = allocation.frame->subcarriers;
        const std::optional<float> blind =
            blind_noise(*band.layout, grid, band.first_symbol * step + band.first, step);
        if (!blind) continue;
        power = own.clear.count ? std::min<double>(power, *blind) : *blind;
        break;
      }
    }
    powers_.push_back(
        std::max<float>({float(power), kLeastShare * float(own.signal.value()), kLeastNoise}));
  }
  under_data_.clear();
  for (size_t layer = 0; layer < hit.size(); ++layer) {
    const float power = powers_[allocation.home_of(layer).region];
    under_data_.push_back(std::clamp<float>(hit[layer].value() / power, 1, 1 / kLeastShare));
  }
}

void NoiseMeter::describe(int region, Estimate& estimate) const {
  estimate.noise = powers_[region];
  estimate.antenna_weights = weights_;
}

}  // namespace gr::mamimo
