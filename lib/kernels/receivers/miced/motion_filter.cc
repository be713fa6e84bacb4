#include "kernels/receivers/miced/motion_filter.h"

#include <Eigen/LU>

namespace gr::mamimo {

int likeliest_filters(const std::vector<ShapeMatrix>& motions, const ShapeMatrix& precision,
                      const std::vector<double>& powers, const std::vector<ShapeMatrix>& seen,
                      std::vector<ShapeMatrix>& filters) {
  using Square = Eigen::Matrix<double, kShapes, kShapes>;
  const auto square = [](const ShapeMatrix& values) {
    return Eigen::Map<const Square>(values.data());
  };
  std::vector<ShapeMatrix> trial(powers.size());
  double best = 0;
  int chosen = -1;
  for (size_t candidate = 0; candidate < motions.size(); ++candidate) {
    double likelihood = 0;
    for (size_t mode = 0; mode < powers.size(); ++mode) {
      const Square prior = powers[mode] * square(motions[candidate]);
      const Square spread = Square::Identity() + prior * square(precision);
      const Square filter = spread.inverse() * prior;
      Eigen::Map<Square>(trial[mode].data()) = filter;
      likelihood += filter.cwiseProduct(square(seen[mode])).sum() - std::log(spread.determinant());
    }
    if (chosen < 0 || likelihood > best) best = likelihood, chosen = candidate, filters = trial;
  }
  return chosen;
}

}  // namespace gr::mamimo
