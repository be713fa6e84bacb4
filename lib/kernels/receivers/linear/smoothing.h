// LMMSE channel estimation that learns its statistics. Defined by receivers/linear/smoothing.py.
#pragma once

#include "kernels/chain/noise.h"

namespace gr::mamimo {

// See receivers/linear/smoothing_plan.py.
struct SmoothingPlan {
  struct Group {
    std::vector<int> users, kinds;
    std::vector<Complex> mixing;
    std::vector<std::complex<double>> grams;
    std::vector<float> blur, floor;
    std::vector<double> usage;
  };
  std::shared_ptr<const ChannelBasis> basis;
  std::vector<std::complex<double>> atoms;  // [delay][rank]
  std::vector<Group> groups;
  SparseMap despread;
  std::vector<int> offsets, segments;
  std::vector<double> cluster_times;
  // [user][subcarrier]. If given, the estimate has no basis, and is 0 where a user is absent.
  std::vector<int> occupied;
};

std::shared_ptr<Estimator> make_smoothing(LayoutPtr layout, SmoothingPlan plan, PilotNoise noise);

}  // namespace gr::mamimo
