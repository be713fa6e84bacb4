// The stages between a frame's resource grid and its symbols, and what they hand on. Our receivers
// implement them, and so does a plug-in (plugin.h).
//
// A grid is Rows [symbol][subcarrier]. Stages size their own outputs, and their results depend on
// the frame at hand alone. One object serves one thread at a time. An exception stops the receiver,
// which keeps its message.
#pragma once

#include <gnuradio/mamimo/layout.h>

#include <map>
#include <optional>
#include <string>

namespace gr::mamimo {

struct Allocation;  // all bands of a frame; not public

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

  // Sets the sizes, with no basis. The channel, its error and the noise become 0, and every weight
  // 1, so that one term is a channel that stays the same over the symbols.
  void reset(const Layout& layout, int antennas, int new_terms = 1);
};

// Sets `channel` to [subcarrier]: one user's at one symbol, whichever form the estimate has.
void channel_of(const Layout& layout, const Estimate& estimate, int user, int symbol,
                Rows& channel);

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

}  // namespace gr::mamimo
