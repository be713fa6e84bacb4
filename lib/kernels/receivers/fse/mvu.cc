#include "kernels/receivers/fse/mvu.h"

#include <numeric>

namespace gr::mamimo {
namespace {

class Mvu : public Estimator {
 public:
  Mvu(LayoutPtr layout, MvuPlan plan, NoiseMeter noise)
      : Estimator(layout), plan_(std::move(plan)), noise_(std::move(noise)) {}

  int max_terms() const override { return 1; }

  void survey(const Rows& grid, const Allocation& allocation) override {
    noise_.run(grid, allocation);
  }

  void run(const Rows& grid, const Band&, Estimate& estimate) override {
    const Layout& frame = layout();
    const int width = frame.subcarriers, places = plan_.pilot_symbols.size() * width;
    noise_.describe(0, estimate);
    pilots_.resize(places, grid.antennas());
    for (int first = 0; first < places; first += width) {
      const RowsIn rows = grid.slice(plan_.pilot_symbols[first / width] * width, width);
      std::copy(rows[0], rows[width], pilots_.view()[first]);
    }
    taps_.resize(frame.users * plan_.taps, grid.antennas());
    multiply(MatrixView<Complex>{plan_.solve.data(), places}, pilots_.view(), taps_.view());

    estimate.terms = 1;
    estimate.basis = nullptr;
    estimate.rows.resize(frame.users * width, grid.antennas());
    estimate.time_weights.assign(frame.users * frame.symbols, 1);
    estimate.error.clear();
    for (int user = 0; user < frame.users; ++user) {
      const RowsOut channel = estimate.rows.slice(user * width, width);
      multiply(MatrixView<Complex>{plan_.response.data(), plan_.taps},
               taps_.slice(user * plan_.taps, plan_.taps), channel);
      const float served = plan_.serving ? keep_strongest(estimate.antenna_weights, channel) : 1;
      estimate.error.insert(estimate.error.end(), frame.symbols,
                            estimate.noise * plan_.noise_gain[user] * served);
    }
  }

 private:
  // Clears all but the serving access points, and returns their share of the antennas.
  float keep_strongest(const std::vector<float>& weights, RowsOut channel) {
    const int each = plan_.ap_antennas, points = weights.size() / each;
    if (plan_.serving >= points) return 1;
    gains_.assign(channel.padded, 0);
    add_antenna_power(channel, gains_.data());
    strengths_.clear();
    for (int point = 0; point < points; ++point) {
      const float* own = &weights[point * each];
      strengths_.emplace_back(-std::inner_product(own, own + each, &gains_[point * each], 0.0f),
                              point);
    }
    std::sort(strengths_.begin(), strengths_.end());
    gains_.assign(channel.padded, 0);
    for (int i = 0; i < plan_.serving; ++i) {
      std::fill_n(&gains_[strengths_[i].second * each], each, 1.0f);
    }
    scale_antennas(channel, gains_.data(), channel);
    return static_cast<float>(plan_.serving) / points;
  }

  MvuPlan plan_;
  NoiseMeter noise_;
  Rows pilots_, taps_;
  std::vector<float> gains_;
  std::vector<std::pair<float, int>> strengths_;
};

}  // namespace

std::shared_ptr<Estimator> make_mvu(LayoutPtr layout, MvuPlan plan, NoiseMeter noise) {
  return std::make_shared<Mvu>(layout, std::move(plan), std::move(noise));
}

}  // namespace gr::mamimo
