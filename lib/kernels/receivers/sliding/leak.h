// Carrier leaks on an anchor at the centre of the band. Defined by receivers/sliding/leak.py.
#pragma once

#include <functional>

#include "kernels/receivers/sliding/steps.h"

namespace gr::mamimo {

// From a channel [user] and what a subcarrier received [symbol], to the values [user], whose lanes
// are symbols, and their variances [user].
using Combine = std::function<std::pair<RowsIn, const float*>(RowsIn channel, RowsIn received)>;

// Looks for a leak in the frame that `steps` has open, and has it subtracted from then on.
void remove_leak(SlidingSteps& steps, const Combine& combine);

}  // namespace gr::mamimo
