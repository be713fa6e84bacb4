// The noise level, learned from one frame. Defined by chain/noise.py.
#pragma once

#include "kernels/core/algebra.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

// The power outside the users' subspace. Empty unless symbols and antennas outnumber the users.
std::optional<float> blind_noise(const Layout& layout, const Rows& grid);

// Measures sums of pilot places in which the signal cancels.
class PilotNoise {
 public:
  PilotNoise(SparseMap probes, bool clean) : probes_(std::move(probes)), clean_(clean) {}

  // Sets the estimate's noise and antenna_weights.
  void run(const Layout& layout, const Rows& grid, int slot, Estimate& estimate);

 private:
  SparseMap probes_;
  bool clean_;
  Rows sums_;
  std::vector<float> each_, alive_;
};

}  // namespace gr::mamimo
