// Reading an Estimate, whether it holds the channel itself or coefficients in a basis.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

inline constexpr int kMaxTerms = 512;

// The most terms that a pilot estimator gives a frame: one for each cluster, or with a schedule at
// most one for each symbol.
inline int most_terms(const Layout& frame) {
  return frame.clusters.empty() ? frame.symbols : frame.clusters[0].size();
}

// The rows of `stream` (term * users + user) on scratch.count subcarriers from `first`, without the
// basis's ramp. The result is either `scratch` or a view of the estimate.
RowsIn stream_rows(const Layout& layout, const Estimate& estimate, int stream, int first,
                   RowsOut scratch);

// Writes the terms as interleaved values [term][user][subcarrier][antenna].
void unpack_terms(const Layout& layout, const Estimate& estimate, Complex* values);

// Sets the padded gains that give every antenna unit noise. Returns the live antennas, at least 1.
int whitening_of(const Estimate& estimate, std::vector<float>& gains);

// Throws unless the estimate's sizes fit the layout and so many antennas.
void check_estimate(const Layout& layout, const Estimate& estimate, int antennas);

}  // namespace gr::mamimo
