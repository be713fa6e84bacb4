// The stages of a receiver, and what they hand on. A kernel implements one stage; the blocks in
// blocks.h then run it in a flowgraph.
//
// A grid is Rows [symbol][subcarrier]. Stages size their own outputs, and their results depend on
// the frame at hand alone. One object serves one thread at a time.
#pragma once

#include <optional>

#include "kernels/core/samples.h"
#include "kernels/stages/layout.h"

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

  int padded() const { return round_up(subcarriers, kLanes); }
  size_t index(int user, int symbol, int subcarrier = 0) const {
    return (static_cast<size_t>(user) * symbols + symbol) * padded() + subcarrier;
  }
  bool fits(const Layout& layout) const {
    return users == layout.users && symbols == layout.symbols && subcarriers == layout.subcarriers;
  }
  void resize(const Layout& layout) {
    users = layout.users, symbols = layout.symbols, subcarriers = layout.subcarriers;
    for (auto* plane : {&real, &imag, &sinr}) plane->resize(index(users, 0));
  }
  void set(int user, int symbol, int subcarrier, Complex value, float its_sinr) {
    const size_t i = index(user, symbol, subcarrier);
    real[i] = value.real(), imag[i] = value.imag(), sinr[i] = its_sinr;
  }
};

// One user's payload from one frame, first bit in the top bit of the first byte.
struct TransportBlock {
  std::vector<uint8_t> payload;
  std::optional<bool> crc;  // empty when uncoded
  float sinr_db = 0;
};

class Stage {
 public:
  explicit Stage(LayoutPtr layout) : layout_(std::move(layout)) {}
  virtual ~Stage() = default;
  const Layout& layout() const { return *layout_; }
  const LayoutPtr& shared_layout() const { return layout_; }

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

class Estimator : public Stage {
 public:
  using Stage::Stage;
  virtual int max_terms() const = 0;
  virtual void run(const Rows& grid, int slot, Estimate& estimate) = 0;
};

class Detector : public Stage {
 public:
  using Stage::Stage;
  virtual void run(const Rows& grid, const Estimate& estimate, Symbols& symbols) = 0;
};

// Estimation and detection in one.
class Equalizer : public Stage {
 public:
  using Stage::Stage;
  virtual void run(const Rows& grid, int slot, Symbols& symbols) = 0;
};

class Decoder : public Stage {
 public:
  using Stage::Stage;
  virtual void run(const Symbols& symbols, std::vector<TransportBlock>& blocks) = 0;
};

// Everything after the demodulator.
class GridReceiver : public Stage {
 public:
  using Stage::Stage;
  virtual void run(const Rows& grid, int slot, std::vector<TransportBlock>& blocks) = 0;
};

// A grid with one lane for each user to the samples [sample][user] of one frame.
class Modulator : public Stage {
 public:
  using Stage::Stage;
  virtual void run(const Rows& grid, int slot, Complex* samples) = 0;
};

}  // namespace gr::mamimo
