// The users' frequency offsets, before any decision. Defined by receivers/sliding/offsets.py.
#pragma once

#include <gnuradio/mamimo/layout.h>

namespace gr::mamimo {

inline constexpr int kOffsetReach = 8;

// values: [side][symbol].
float likeliest_slope(const std::vector<Complex>& values, const std::vector<int>& sides,
                      const std::vector<float>& turns, float reference);

}  // namespace gr::mamimo
