// What a support leaves of one user's dictionary and measurements. The columns fill the lanes.
// Defined by Residual in prototypes/em_sp.py.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

inline constexpr float kSparseFloor = 1e-4f;
inline constexpr int kMaxMeasurements = 128;

struct Residual {
  Rows atoms, weighted;  // [measurement]
  float power = 0;

  // Becomes `from`, which may be itself, with one more column in the support.
  void project(const Residual& from, int column);
  // Adds factor * each column's correlation to `scores`, which is padded.
  void add_correlations(float factor, float* scores) const;
  // Likewise for the share of the residual that each column would remove.
  void add_shares(float factor, float* scores) const;
};

}  // namespace gr::mamimo
