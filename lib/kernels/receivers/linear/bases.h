// The bases in which smooth channels are estimated. See receivers/linear/bases.py.
#pragma once

#include <cmath>

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// Over a window of subcarriers, every channel in the delay range is ramp * basis * coefficients.
struct WindowShape {
  int rank = 0, even = 0;
  std::vector<float> basis;                 // [subcarrier][rank]
  std::vector<std::complex<double>> atoms;  // [delay][rank]: the coefficients of a unit path
  // For a user who sends on every subcarrier, what a unit path and unit noise add to each bin of
  // the periodogram over those delays: [delay][delay] and [delay].
  std::vector<float> blur, floor;

  int width() const { return basis.size() / rank; }
};

// A channel's functions over time, for one number of symbols.
struct TimeShapes {
  std::vector<float> shapes;    // [symbol][term]
  std::vector<double> motions;  // [candidate][term][term]; the first is still
};

struct Bases {
  double span = 0;                     // about the most subcarriers in a window
  std::map<int, WindowShape> windows;  // by their width
  std::map<int, TimeShapes> times;     // by their symbols
  std::vector<Complex> ramp;           // [subcarrier of the frame]

  int count_over(int subcarriers) const { return std::ceil(subcarriers / span); }
  // The fewest windows of equal width that cover these subcarriers, and start on resource blocks.
  std::shared_ptr<const ChannelBasis> over(int first, int subcarriers) const;
  const WindowShape& shape_of(const ChannelBasis& basis) const {
    return windows.at(basis.values.size() / basis.rank);
  }
};

using BasesPtr = std::shared_ptr<const Bases>;

}  // namespace gr::mamimo
