// The FFT of a band for arrays too small to fill the lanes.
//
// Eight neighbouring samples of M antennas lie in memory as one sample of 8 M antennas does. An Fft
// of an eighth of the size transforms those where they are, and one more pass, with bins in the
// lanes, joins the eight phases.
#pragma once

#include "kernels/core/fft.h"

namespace gr::mamimo {

class PolyphaseFft {
 public:
  static constexpr int kPhases = 8, kMostAntennas = 8;
  static bool serves(int size, int antennas) {
    return antennas <= kMostAntennas && size % (kPhases * kLanes) == 0;
  }

  // Output r is bin `lowest` + r. The first `advance` samples of a window count as the last.
  PolyphaseFft(int size, int lowest, int advance);

  // As Fft::run, for the first `count` outputs, which go to one symbol of Planes with this `step`.
  // Of the extras, it ignores `past_cache` and `next_rows`.
  void run(const Samples& samples, int first, Complex factor, int count, float* out, ptrdiff_t step,
           const FftExtras& extras);

 private:
  int advance_;
  Fft fft_;
  Rows twiddles_;  // [phase], with the bins of `fft_` in the lanes
  Rows phases_;    // [bin] with gaps, and [phase][antenna] in the lanes
  Trim offsets_{kPhases * kMostAntennas};
};

}  // namespace gr::mamimo
