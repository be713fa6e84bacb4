// Learns the power at each delay. Defined by delay_profiles in prototypes/smoothing.py.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

class DelayProfile {
 public:
  // blur: [bin][bin], symmetric; floor: [bin].
  DelayProfile(const std::vector<float>& blur, const std::vector<float>& floor);

  // The path powers that best explain a periodogram. They last until the next call.
  const float* run(const std::vector<float>& periodogram);

  struct State {
    int bins, padded;
    Aligned<float> blur, floor, totals, periodogram, powers, high, low;
  };

 private:
  State state_;
};

}  // namespace gr::mamimo
