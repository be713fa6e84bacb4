// The stages of a receiver, and what they hand on. A kernel implements one stage, and a Chain
// (chain/chain.h) runs it on each band of each frame.
//
// A grid is Rows [symbol][subcarrier]. Stages size their own outputs, and their results depend on
// the frame at hand alone. One object serves one thread at a time.
#pragma once

#include <cmath>
#include <map>
#include <optional>
#include <string>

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

// Describes a smooth channel by few coefficients in each window of subcarriers.
struct ChannelBasis {
  int rank = 0;
  std::vector<int> starts;    // [window]: its first subcarrier
  std::vector<int> bounds;    // [window + 1]: the subcarriers that it serves
  std::vector<float> values;  // [subcarrier in the window][rank]
  std::vector<Complex> ramp;  // [subcarrier]: a factor on the result
  // If given, so many columns are even about the middle of a window, and the rest are odd.
  std::optional<int> even = {};
};

// The channel of a user at a symbol is the sum over terms of time_weights * that term.
struct Estimate {
  int terms = 0;
  std::shared_ptr<const ChannelBasis> basis;  // may be null
  Rows rows;  // [term][user][subcarrier], or with a basis [term][user][window][rank]
  std::vector<Complex> time_weights;   // [user][symbol][term]
  std::vector<float> error;            // [user][symbol]: at one antenna and subcarrier
  float noise = 0;                     // the power at one antenna and subcarrier
  std::vector<float> antenna_weights;  // [antenna]: `noise` over its own noise; 0 if it is dead
};

// Unbiased estimates of what each user sent, [user][symbol][subcarrier]. Only the places with data
// count. An SINR of 0 means no information.
struct Symbols {
  int users = 0, symbols = 0, subcarriers = 0;
  Aligned<float> real, imag, sinr;
  // Usually empty. Or else [index][kMostBits]: the ratios log(P0 / P1) of the bits as they were
  // sent, which then stand in for the demapper's.
  std::vector<float> llrs;
  static constexpr int kMostBits = 8;

  int padded() const { return round_up(subcarriers, kLanes); }
  size_t index(int user, int symbol, int subcarrier = 0) const {
    return (static_cast<size_t>(user) * symbols + symbol) * padded() + subcarrier;
  }
  bool fits(const Layout& layout) const {
    return users == layout.users && symbols == layout.symbols && subcarriers == layout.subcarriers;
  }
  void resize(const Layout& layout) { resize(layout.users, layout.symbols, layout.subcarriers); }
  void resize(int new_users, int new_symbols, int new_subcarriers) {
    users = new_users;
    symbols = new_symbols;
    subcarriers = new_subcarriers;
    for (auto* plane : {&real, &imag, &sinr}) plane->resize(index(users, 0));
  }
  void set(int user, int symbol, int subcarrier, Complex value, float its_sinr) {
    const size_t i = index(user, symbol, subcarrier);
    real[i] = value.real(), imag[i] = value.imag(), sinr[i] = its_sinr;
  }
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

class Stage {
 public:
  explicit Stage(LayoutPtr layout) : layout_(std::move(layout)) {}
  virtual ~Stage() = default;
  const Layout& layout() const { return *layout_; }
  const LayoutPtr& shared_layout() const { return layout_; }

  // Sees a frame's whole grid before `run` is called for its bands. Both outlive those calls.
  virtual void survey(const Rows& /*grid*/, const Allocation&) {}
  // If false, `run` gets the frame's grid in place of the band's, which saves cutting that out.
  virtual bool reads_bands() const { return true; }
  // Numbers by name that describe its last run, for studies.
  virtual std::map<std::string, double> measures() const { return {}; }

 private:
  LayoutPtr layout_;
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

// These three work on one band: the grid, the estimate and the symbols are those of its layout.
class Estimator : public Stage {
 public:
  using Stage::Stage;
  virtual int max_terms() const = 0;
  virtual void run(const Rows& grid, const Band& band, Estimate& estimate) = 0;
};

class Detector : public Stage {
 public:
  using Stage::Stage;
  virtual void run(const Rows& grid, const Band& band, const Estimate& estimate,
                   Symbols& symbols) = 0;
};

// Estimation and detection in one.
class Equalizer : public Stage {
 public:
  using Stage::Stage;
  virtual void run(const Rows& grid, const Band& band, Symbols& symbols) = 0;
  // The channel that it last used on this band, if it has one to show.
  virtual std::optional<Estimate> estimate(const Band&) const { return {}; }
  // After `run`, if it starts from a pilot estimate: the symbols that that alone gives.
  virtual bool has_plain_form() const { return false; }
  virtual void run_plain(const Rows&, const Band&, Symbols&) {}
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
