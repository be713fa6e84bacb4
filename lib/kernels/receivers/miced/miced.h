// MICED's loop of estimation, combining and decoding. Defined by receivers/miced/prototype.py.
#pragma once

#include "kernels/coding/transport.h"
#include "kernels/chain/phase/tracker.h"

namespace gr::mamimo {

// What each user is believed to have sent, pilots included: [user][symbol][subcarrier].
struct Beliefs {
  std::vector<Complex> mean;
  std::vector<float> variance;
};

// An equalizer that can improve on its `run`, which uses the pilots alone.
class AidedEqualizer : public Equalizer {
 public:
  using Equalizer::Equalizer;
  // Equalizes the grid of the last `run` again, with the beliefs as further pilots.
  virtual void refine(const Rows& grid, const Beliefs& beliefs, Symbols& symbols) = 0;
  // From now until the next `run`, each user's channel is further turned by turns [user][symbol].
  virtual void turn(const std::vector<Complex>& turns) = 0;
  // As `run` on the same grid, but with those turns; or false if they would not change its
  // estimate.
  virtual bool run_turned(Symbols&) { return false; }
  // The channel that the last `run` or `refine` used.
  virtual Estimate estimate() const = 0;
};

class Miced : public GridReceiver {
 public:
  Miced(std::shared_ptr<AidedEqualizer> equalizer, int iterations, int ldpc_iterations);
  void run(const Rows& grid, int slot, std::vector<TransportBlock>& blocks) override;
  // Has it follow the users' phases from now on.
  void follow(std::shared_ptr<PhaseTracker> tracker) { tracker_ = tracker; }

  // Of the last frame.
  const Symbols& symbols() const { return symbols_; }
  Estimate estimate() const { return equalizer_->estimate(); }
  int iterations_used() const { return used_; }
  // [user]: the mean information in a sent bit after decoding, as in the paper's (33).
  const std::vector<float>& information() const { return information_; }

 private:
  void believe(int user, int slot, const TransportBlock& block);
  void track(int repeats);

  std::shared_ptr<AidedEqualizer> equalizer_;
  std::shared_ptr<PhaseTracker> tracker_;  // may be null
  const int iterations_;
  int used_ = 0;
  TransportDecoder decoder_;
  TransportEncoder encoder_;
  Symbols symbols_;
  Beliefs beliefs_;
  std::vector<std::vector<int8_t>> llrs_;
  std::vector<float> information_, variance_;
  std::vector<Complex> mean_;
};

}  // namespace gr::mamimo
