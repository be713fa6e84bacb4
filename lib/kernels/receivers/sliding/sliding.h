// Algorithm 1 of the sliding equalizer's paper. Defined by receivers/sliding/prototype.py.
#pragma once

#include "kernels/receivers/sliding/steps.h"

namespace gr::mamimo {

// `correlation` is [distance][user]. If it is empty, it is learned from each frame.
std::shared_ptr<Equalizer> make_paper_sliding(LayoutPtr layout, SlidingPlan plan, int depth,
                                              bool mmse, std::vector<Complex> correlation);

}  // namespace gr::mamimo
