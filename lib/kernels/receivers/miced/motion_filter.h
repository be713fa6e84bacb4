// The Wiener filter over a few shapes in time, for the Doppler spread that fits best.
// Defined by WidebandEqualizer._update in receivers/miced/band.py.
#pragma once

#include <array>
#include <vector>

namespace gr::mamimo {

inline constexpr int kShapes = 4;
// Symmetric. A frame with fewer shapes leaves the rest at zero.
using ShapeMatrix = std::array<double, kShapes * kShapes>;

// motions: each candidate's covariance; powers, seen: [mode], its prior power and the covariance of
// its correlations. Writes the filter [mode] of the likeliest candidate, and returns its index.
int likeliest_filters(const std::vector<ShapeMatrix>& motions, const ShapeMatrix& precision,
                      const std::vector<double>& powers, const std::vector<ShapeMatrix>& seen,
                      std::vector<ShapeMatrix>& filters);

}  // namespace gr::mamimo
