#include "kernels/receivers/wideband/wideband.h"

namespace gr::mamimo {

void ModeLearner::run(RowsIn matched, float strength, int draws, Modes& modes) {
  std::vector<float> bins(atoms_.delays());
  atoms_.periodogram(matched.slice(0, rank_), matched.count / rank_, rank_, bins.data());
  for (float& bin : bins) bin /= draws * strength;
  Matrix covariance, vectors;
  atoms_.covariance(profile_.run(bins), covariance);
  modes.powers = eigenvalues(covariance, &vectors);
  for (double& power : modes.powers) power = std::max(power, 0.0) / strength;
  modes.vectors.clear();
  modes.adjoint.clear();
  for (int i = 0; i < rank_; ++i) {
    for (int j = 0; j < rank_; ++j) {
      modes.vectors.emplace_back(vectors.at(i, j));
      modes.adjoint.emplace_back(std::conj(vectors.at(j, i)));
    }
  }
}

}  // namespace gr::mamimo
