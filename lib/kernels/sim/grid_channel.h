// The channel as a product on each subcarrier, for OFDM. Defined by sim/grid_channel.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// One draw, as the factors of its response. Senders past the layout's users interfere.
struct ChannelFactors {
  int senders = 0, paths = 0, tones = 0, terms = 0, antennas = 0;
  const Complex* amplitudes = nullptr;   // [sender][path][tone][antenna]
  const Complex* shares = nullptr;       // [sender][path][term][tone]
  const float* time_weights = nullptr;   // [symbol][term]
  std::vector<const Complex*> steering;  // [sender], each [subcarrier][path]; null: the identity
};

class GridChannel : public Stage {
 public:
  using Stage::Stage;

  void set(const ChannelFactors& factors);
  int senders() const { return senders_; }
  // The users' own channels, as an estimate with no error and this noise power.
  const Estimate& truth(float noise);
  // A grid with one lane for each sender to one with a lane for each antenna, without noise.
  void run(const Rows& sent, Rows& received);

 private:
  Rows& responses() { return senders_ > layout().users ? with_interferers_ : truth_.rows; }

  int senders_ = 0;
  Estimate truth_;
  Rows with_interferers_, tones_, gains_;
  std::vector<Complex> mixing_;
};

// noisy = clean + the noise of add_noise.
void with_noise(const Rows& clean, float power, uint64_t seed, Rows& noisy);

}  // namespace gr::mamimo
