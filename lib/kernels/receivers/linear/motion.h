// Smoothing over time from each user's learned frequency offset and Doppler spread.
// Defined by receivers/linear/motion.py.
#pragma once

#include <gnuradio/mamimo/layout.h>

namespace gr::mamimo {

// What one user's cluster estimates show, in units of the receiver's noise.
struct ClusterStatistics {
  double power = 0;                 // the mean power over pairs of neighbouring clusters
  std::complex<double> lagged = 0;  // their mean correlation
  double noise = 0;                 // the part of `power` that is noise
  double freedom = 0;               // the independent values behind the means
};

// One user's. All users of one call have the same number of terms.
struct Motion {
  int terms = 0;
  std::vector<Complex> mixing;   // [term][cluster]
  std::vector<Complex> weights;  // [symbol][term]
  std::vector<float> error;      // [symbol]
};

// times: [cluster], in symbols.
std::vector<Motion> follow_motion(const std::vector<ClusterStatistics>& users,
                                  const std::vector<double>& times, int symbols);

}  // namespace gr::mamimo
