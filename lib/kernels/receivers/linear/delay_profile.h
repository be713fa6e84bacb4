// Learns the power at each delay. Defined by delay_profiles in receivers/linear/smoothing.py.
#pragma once

#include "kernels/core/matrix.h"

namespace gr::mamimo {

// Unit paths on a grid of delays, as coefficients in a basis.
class DelayAtoms {
 public:
  // atoms: [delay][rank].
  DelayAtoms(const std::vector<std::complex<double>>& atoms, int rank);

  int delays() const { return atoms_.rows(); }
  // bins[delay] = the energy along that atom in `parts` sets of coefficients, `part_rows` apart.
  void periodogram(RowsIn coefficients, int parts, int part_rows, float* bins);
  // The covariance of the coefficients of paths with these powers.
  void covariance(const float* powers, Matrix& out) const {
    weighted_covariance(atoms_, powers, out);
  }

 private:
  Matrix atoms_;
  Rows lanes_, seen_;  // [rank], with the delays in the lanes
  std::vector<Complex> gram_;
};

class DelayProfile {
 public:
  // blur: [bin][bin], symmetric; floor: [bin].
  DelayProfile(const std::vector<float>& blur, const std::vector<float>& floor);

  // The path powers that best explain a periodogram. They last until the next call.
  const float* run(const std::vector<float>& periodogram);

  struct State {
    int bins, padded;
    Aligned<float> blur, floor, totals, periodogram, powers, high, low;
  };

 private:
  State state_;
};

}  // namespace gr::mamimo
