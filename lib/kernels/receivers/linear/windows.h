// Between the subcarriers and the coefficients of a basis, without its ramp. Each column of the
// basis is even or odd about the middle of the window, which halves the work.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// From [window][rank] to [subcarrier]. The basis must have `even`.
void expand_windows(const ChannelBasis& basis, RowsIn coefficients, RowsOut band);
// The other way, each window from all its subcarriers.
void project_windows(const ChannelBasis& basis, RowsIn band, RowsOut coefficients);

}  // namespace gr::mamimo
