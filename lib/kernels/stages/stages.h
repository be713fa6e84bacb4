// The stages that only our own kernels implement, beside the public ones. A Chain (chain/chain.h)
// runs them on each frame.
#pragma once

#include <gnuradio/mamimo/stages.h>

#include <cmath>

#include "kernels/core/samples.h"
#include "kernels/stages/allocation.h"

namespace gr::mamimo {

// What a synchroniser has found wrong with one frame.
struct Impairments {
  Trim trim;             // its gains are 1
  double frequency = 0;  // the carrier offset, in cycles a sample
  // By how much a sample of the transmitters is longer than one of the receiver. The middle of the
  // frame is in its place.
  double drift = 0;
};

// What each user is believed to have sent, pilots included: [user][symbol][subcarrier].
struct Beliefs {
  std::vector<Complex> mean;
  std::vector<float> variance;
};

// One transmission's payload, first bit in the top bit of the first byte.
struct TransportBlock {
  std::vector<uint8_t> payload;
  std::optional<bool> crc;  // empty when uncoded
  float sinr_db = 0;
  bool repeated = false;   // an earlier transmission has delivered this payload
  bool recovered = false;  // it failed in the first pass, and passed with the feedback
};

class Demodulator : public Stage {
 public:
  using Stage::Stage;
  // `samples` holds at least the layout's length for this slot.
  virtual void run(const Samples& samples, int slot, Rows& grid) = 0;
  // As `run` for a frame that begins at sample `start` and may reach over either end, and removes
  // the impairments on the way; or returns false if it cannot.
  virtual bool run_impaired(const Samples&, int /*start*/, int /*slot*/, const Impairments&,
                            Rows& /*grid*/) {
    return false;
  }
};

// An equalizer that can improve on its `run`, which uses the pilots alone.
class AidedEqualizer : public Equalizer {
 public:
  using Equalizer::Equalizer;
  // Equalizes the grid of the band's last `run` again, with the beliefs as further pilots. One
  // that `takes_priors` cancels those, and any other cancels the beliefs.
  virtual void refine(const Rows& grid, const Band& band, const Beliefs& beliefs,
                      const Beliefs& priors, Symbols& symbols) = 0;
  virtual bool takes_priors() const { return false; }
  // If it does: as `refine`, but with the channel of the last `run`.
  virtual void cancel(const Rows&, const Band&, const Beliefs& /*priors*/, Symbols&) {}
  // After `run`: a user's SINR at most, if all the others were silent.
  virtual float snr_alone(const Band&, int /*user*/) const { return INFINITY; }
  // From now until the next `run`, each user's channel is further rotated by turns [user][symbol].
  virtual void turn(const Band& band, const std::vector<Complex>& turns) = 0;
  // As `run` on the same grid, but with those rotations; or false if they would not change its
  // estimate.
  virtual bool run_turned(Symbols&) { return false; }
};

// A grid with one lane for each user to the samples [sample][user] of one frame.
class Modulator : public Stage {
 public:
  using Stage::Stage;
  virtual void run(const Rows& grid, int slot, Complex* samples) = 0;
};

}  // namespace gr::mamimo
