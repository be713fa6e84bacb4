// The noise level, learned from one frame. Defined by chain/noise.py.
#pragma once

#include "kernels/chain/probes.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

// The power outside the users' subspace. Empty unless symbols and antennas outnumber the users.
// Of a band whose corner is at this row of a grid with `step` rows in a symbol; by default, its
// own.
std::optional<float> blind_noise(const Layout& layout, const Rows& grid, int corner = 0,
                                 int step = 0);

// Measures sums of pilots in which the signal cancels.
class NoiseMeter {
 public:
  NoiseMeter() = default;
  // With probes of its own, which must be clean, for frames whose allocation is constant.
  explicit NoiseMeter(SparseMap probes);

  void run(const Rows& grid, const Allocation& allocation);

  // Sets an estimate's noise and antenna_weights.
  void describe(int region, Estimate& estimate) const;
  // The noise on those of a layer's pilots that lie under others' data, over that of its region.
  float under_data(int layer) const { return under_data_[layer]; }

 private:
  void weigh_antennas(int antennas);

  std::optional<NoiseProbes> given_;
  PlanCache<NoiseProbes> placed_;
  const NoiseProbes* probes_ = nullptr;
  Rows sums_, pilots_;
  std::vector<float> weights_, powers_, under_data_;  // [antenna], [region] and [layer]
};

}  // namespace gr::mamimo
