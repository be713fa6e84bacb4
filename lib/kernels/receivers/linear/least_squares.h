// Least squares on the pilots, interpolated linearly. Defined by receivers/linear/least_squares.py.
#pragma once

#include "kernels/chain/noise.h"

namespace gr::mamimo {

// See receivers/linear/least_squares_plan.py.
struct LeastSquaresPlan {
  SparseMap solve, interpolate;
  std::vector<float> time_weights;  // [symbol][cluster]
  std::vector<float> noise_gain;    // [user]
};

std::shared_ptr<Estimator> make_least_squares(LayoutPtr layout, LeastSquaresPlan plan,
                                              PilotNoise noise);

}  // namespace gr::mamimo
