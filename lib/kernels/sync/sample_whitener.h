// Keeps strong directions, such as an interferer's, from ruling the synchroniser's sums over the
// antennas. Defined by sync/whitening.py.
//
// In each group of kLanes antennas, the samples are projected on the eigenvectors of their
// covariance. Those beams whose power is over a cap, a few times the noise, are turned down to it.
// A small array has too few directions for an interferer's many paths, so there the vectors hold
// neighbouring samples too, and the whitener is a filter.
#pragma once

#include "kernels/core/matrix.h"
#include "kernels/sync/stretch.h"

namespace gr::mamimo {

class Whitener {
 public:
  // From up to 512 trimmed samples, spread over [from, to).
  void learn(const Stretch& stretch, int64_t from, int64_t to, const Trim& trim);
  // Whether any beam is over the cap. Only then may `read` be used.
  bool active() const { return active_; }
  // Silences the capped beams that carry little of our pilots. shares: [beam], the pilots' score.
  void mute_foreign(const std::vector<double>& shares);
  // As Stretch::read to cf32, but whitened. `first` is a multiple of kLanes.
  void read(const Stretch& stretch, int64_t from, int rows, int first, int count, const Trim& trim,
            Complex* out);

 private:
  void weigh(const std::vector<double>& powers, const std::vector<Matrix>& vectors, int antennas);

  bool active_ = false;
  int taps_ = 1;
  Aligned<float> weights_;    // [tap][antenna][real, imaginary][beam of its group]
  std::vector<bool> capped_;  // [beam]
  std::vector<Complex> taken_;
  Rows series_;
};

// Limits each row's power to `most` times the band's upper quartile, which tames a tone's bins.
void limit_rows(RowsOut rows, int band_first, int band_count, float most);

}  // namespace gr::mamimo
