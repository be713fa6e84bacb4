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

// [user]: whether its combined values mean anything. See `heard` in receivers/sliding/leak.py.
inline std::vector<char> heard_among(const float* variances, int users) {
  constexpr float kClear = 0.1f, kLost = 1, kFaint = 100;
  const float least = *std::min_element(variances, variances + users);
  const float most = std::max(least, std::clamp(kFaint * least, kClear, kLost));
  std::vector<char> heard(users);
  for (int u = 0; u < users; ++u) heard[u] = variances[u] <= most;
  return heard;
}

}  // namespace gr::mamimo
