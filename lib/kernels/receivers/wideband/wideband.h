// What the data-aided receivers for smooth channels share.
#pragma once

#include "kernels/receivers/linear/delay_profile.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

// See receivers/wideband/plan.py.
struct WidebandPlan {
  std::vector<std::complex<double>> atoms;
  int rank;
  std::vector<float> shapes;    // [symbol][term]
  std::vector<double> motions;  // [candidate][term][term]; the first is still
  std::vector<float> blur, floor, pilot_strengths;
};

// The eigenvectors of a user's covariance over frequency, as coefficients of the basis.
struct Modes {
  std::vector<double> powers;             // [mode]
  std::vector<Complex> vectors, adjoint;  // [rank][mode] and [mode][rank]
};

// Defined by learn_modes in receivers/miced/band.py.
class ModeLearner {
 public:
  explicit ModeLearner(const WidebandPlan& plan)
      : rank_(plan.rank), atoms_(plan.atoms, plan.rank), profile_(plan.blur, plan.floor) {}

  // matched: [window][rank], `strength` times the coefficients, with noise of that power.
  void run(RowsIn matched, float strength, int draws, Modes& modes);

 private:
  int rank_;
  DelayAtoms atoms_;
  DelayProfile profile_;
};

}  // namespace gr::mamimo
