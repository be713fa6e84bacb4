// The joint channel estimator for FBMC. Defined by receivers/fse/mvu.py and
// receivers/fse/mvu_plan.py.
#pragma once

#include "kernels/chain/noise.h"

namespace gr::mamimo {

struct MvuPlan {
  int taps = 0;
  std::vector<int> pilot_symbols;
  std::vector<Complex> solve;     // [user][tap][pilot symbol][subcarrier]
  std::vector<Complex> response;  // [subcarrier][tap]
  std::vector<float> noise_gain;  // [user]
  int serving = 0;                // access points for each user; 0 is all
  int ap_antennas = 1;
};

std::shared_ptr<Estimator> make_mvu(LayoutPtr layout, MvuPlan plan, NoiseMeter noise);

}  // namespace gr::mamimo
