// Sets what a receiver made of a frame against what was sent. Defined by sim/scoring.py.
#pragma once

#include <array>

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// For each user, with x its data and e = estimate - x: the sums of |x|^2, of the real and the
// imaginary part of conj(x) e, and of |e|^2. `sent` has a lane for each user. An estimate that is
// not finite counts as 0.
std::vector<std::array<double, 4>> score_symbols(const Layout& layout, const Rows& sent, int slot,
                                                 const Symbols& symbols);

// For each user, the means over the frame and the antennas of |estimate - truth|^2 and |truth|^2.
// `truth` has no basis.
std::vector<std::array<double, 2>> score_channel(const Layout& layout, const Estimate& estimate,
                                                 const Estimate& truth);

}  // namespace gr::mamimo
