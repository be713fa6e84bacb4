// MICED's estimation and combining for a channel that is smooth over frequency and time.
// Defined by prototypes/miced_wideband.py.
#pragma once

#include "kernels/miced.h"

namespace gr::mamimo {

// See frame/wideband_plan.py.
struct WidebandPlan {
  std::vector<std::complex<double>> atoms;
  int rank;
  std::vector<float> shapes;    // [symbol][term]
  std::vector<double> motions;  // [candidate][term][term]; the first is still
  std::vector<float> blur, floor;
};

// `smoothing` is the LMMSE estimator whose plan the wideband plan extends.
std::shared_ptr<AidedEqualizer> make_wideband_equalizer(std::shared_ptr<Estimator> smoothing,
                                                        const WidebandPlan& plan);

}  // namespace gr::mamimo
