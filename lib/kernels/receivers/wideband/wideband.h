// What the data-aided receivers for smooth channels share.
#pragma once

#include "kernels/receivers/linear/delay_profile.h"
#include "kernels/receivers/linear/bases.h"

namespace gr::mamimo {

// The eigenvectors of a user's covariance over frequency, as coefficients of the basis.
struct Modes {
  std::vector<double> powers;             // [mode]
  std::vector<Complex> vectors, adjoint;  // [rank][mode] and [mode][rank]
};

// Defined by learn_modes in receivers/miced/band.py.
class ModeLearner {
 public:
  explicit ModeLearner(const WindowShape& shape)
      : rank_(shape.rank), atoms_(shape.atoms, shape.rank), profile_(shape.blur, shape.floor) {}

  // matched: [window][rank], `strength` times the coefficients, with noise of that power.
  void run(RowsIn matched, float strength, int draws, Modes& modes);

 private:
  int rank_;
  DelayAtoms atoms_;
  DelayProfile profile_;
};

}  // namespace gr::mamimo
