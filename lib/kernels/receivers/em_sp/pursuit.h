// Finding a support that some users share. Defined by receivers/em_sp/prototype.py and
// em_sp_growth.py.
#pragma once

#include "kernels/core/matrix.h"
#include "kernels/receivers/em_sp/residual.h"

namespace gr::mamimo {

inline constexpr int kMaxPaths = 32;
inline constexpr double kLeastRidge = 1e-6;

using Support = std::vector<int>;

// One user on one dictionary. Atoms have unit norm, and the covariance a mean diagonal of 1.
struct SparseUser {
  Residual whole, left;
  Fit grown;        // the support that `grow` has so far
  float scale = 0;  // of the covariance
  Matrix inverse;   // of the Gram matrix, from the last solve

  int count() const { return whole.atoms.count(); }
  // Sets `left` to what the support leaves, and returns its power.
  float leave(const Support& support);
  // Least squares with a ridge for each path. Returns each path's power.
  std::vector<double> solve(const Support& support, const std::vector<double>& ridge);
};

using SparseGroup = std::vector<SparseUser*>;

// Algorithm 1, for a known number of paths.
Support pursue(const SparseGroup& users, int paths, const Support& lags);

// Grows a support until what it leaves is white. `good` says for each user whether it is both
// sparse and complete.
Support grow(const SparseGroup& users, int antennas, const Support& lags, std::vector<char>& good);

}  // namespace gr::mamimo
