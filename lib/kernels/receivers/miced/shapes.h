// Between a grid and one user's channel, which is a sum of terms with real shapes in time.
#pragma once

#include "kernels/receivers/miced/motion_filter.h"
#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

struct ShapedChannel {
  const float* shapes;  // [symbol][term]
  int symbols, terms;   // at most kShapes terms
  RowsIn rows;          // [term][subcarrier], for the first terms; the others are zero
  int band;
};

// grid[symbol][subcarrier] -= sent[symbol][subcarrier] * the channel there.
void cancel_shaped(const ShapedChannel& channel, const Complex* sent, RowsOut grid);

// out[term][subcarrier] = the sum over the symbols of shape * (factor * grid - doubt * channel).
// Factors and doubts are [symbol][subcarrier].
void correlate_shaped(const ShapedChannel& channel, const Complex* factors, const float* doubts,
                      RowsIn grid, RowsOut out);

}  // namespace gr::mamimo
