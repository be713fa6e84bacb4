// Sets what a receiver made of a frame against what was sent. Defined by sim/scoring.py.
#pragma once

#include <array>

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// For each of the frame's users, with x its data and e = estimate - x: the sums of |x|^2, of the
// real and the imaginary part of conj(x) e, and of |e|^2. `sent` and `symbols` have a lane for each
// user. An estimate that is not finite counts as 0. Layers with transform precoding are left out.
std::vector<std::array<double, 4>> score_symbols(const Allocation& allocation, const Rows& sent,
                                                 const Symbols& symbols);

// For each user, the means over the frame and the antennas of |estimate - truth|^2 and |truth|^2.
// `truth` has no basis.
std::vector<std::array<double, 2>> score_channel(const Layout& layout, const Estimate& estimate,
                                                 const Estimate& truth);

}  // namespace gr::mamimo
