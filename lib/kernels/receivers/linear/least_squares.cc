#include "kernels/receivers/linear/least_squares.h"

namespace gr::mamimo {
namespace {

class LeastSquares : public Estimator {
 public:
  LeastSquares(LayoutPtr layout, LeastSquaresPlan plan, PilotNoise noise)
      : Estimator(layout), plan_(std::move(plan)), noise_(std::move(noise)) {}

  int max_terms() const override { return plan_.time_weights.size() / layout().symbols; }

  void run(const Rows& grid, int slot, Estimate& estimate) override {
    noise_.run(layout(), grid, slot, estimate);
    cells_.resize(plan_.solve.rows(), grid.antennas());
    combine(plan_.solve, 0, grid.view(), layout().scrambling_in(slot), cells_.view());
    estimate.terms = max_terms();
    estimate.basis = nullptr;
    estimate.rows.resize(plan_.interpolate.rows(), grid.antennas());
    combine(plan_.interpolate, 0, cells_.view(), nullptr, estimate.rows.view());

    estimate.time_weights.clear();
    estimate.error.clear();
    for (float noise_gain : plan_.noise_gain) {
      for (int symbol = 0; symbol < layout().symbols; ++symbol) {
        float squares = 0;
        for (int term = 0; term < estimate.terms; ++term) {
          const float weight = plan_.time_weights[symbol * estimate.terms + term];
          estimate.time_weights.push_back(weight);
          squares += weight * weight;
        }
        estimate.error.push_back(estimate.noise * noise_gain * squares);
      }
    }
  }

 private:
  LeastSquaresPlan plan_;
  PilotNoise noise_;
  Rows cells_;
};

}  // namespace

std::shared_ptr<Estimator> make_least_squares(LayoutPtr layout, LeastSquaresPlan plan,
                                              PilotNoise noise) {
  return std::make_shared<LeastSquares>(layout, std::move(plan), std::move(noise));
}

}  // namespace gr::mamimo
