// Least squares on the pilots, interpolated linearly. Defined by receivers/linear/least_squares.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

std::shared_ptr<Estimator> make_least_squares(LayoutPtr frame);

}  // namespace gr::mamimo
