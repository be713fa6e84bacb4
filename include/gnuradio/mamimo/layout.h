// What some users send on a rectangle of resource elements, as plain arrays. For a whole frame,
// Python works it out once from the description. Stages only read it.
#pragma once

#include <memory>
#include <vector>

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

// One lifted LDPC code. Its circulants stand row by row.
struct Code {
  int lifting = 0;
  int message_columns = 0;
  int columns = 0;
  std::vector<int> row_starts;
  std::vector<int> edge_columns;
  std::vector<int> edge_shifts;
};

// Neighbouring subcarriers of one symbol that carry a user's data.
struct DataRun {
  int symbol, first, count;
};

// How one user's payload becomes the symbols of one frame.
struct Transport {
  int places = 0;
  int bits_per_symbol = 0;
  int payload_bits = 0;
  std::vector<DataRun> runs;
  int layers = 1;         // that share the symbols in turn, on each resource element of the runs
  bool precoded = false;  // whether a DFT spreads each OFDM symbol's data
  bool coded = false;
  int crc_bits = 0;
  int message_bits = 0;           // of one code block, with its CRC and without filler
  std::vector<int> block_places;  // the symbols of each code block
  Code code;
  // [bit of the symbol][place]: -1 where the bit is flipped, else 0.
  std::vector<int8_t> scrambling;

  // Without a code, the modulation may change between OFDM symbols. bits_per_symbol is then the
  // most, and each stretch of one modulation is a transport of its own, with its own scrambling.
  std::vector<int> symbol_bits;
  std::vector<Transport> parts;
  bool lsb_first = false;  // whether each byte is sent from its lowest bit

  int bits_in(int symbol) const {
    return symbol_bits.empty() ? bits_per_symbol : symbol_bits[symbol];
  }
  int payload_bytes() const { return (payload_bits + 7) / 8; }
};

// Which part of the code words one transmission carries (TS 38.212 5.4.2.1).
struct Redundancy {
  int start = 0;            // k_0
  int buffer = 0;           // N_cb; 0 for the whole word
  std::vector<int> erased;  // the places whose symbols something else has overwritten
};

struct Layout {
  int users = 0, symbols = 0, subcarriers = 0, fft_size = 0, period = 0, window_advance = 0;
  std::vector<int> lengths;           // [slot]: samples in a frame
  std::vector<int> cyclic_prefix;     // [slot][symbol]
  std::vector<Complex> symbol_phase;  // [slot][symbol]
  // A user sends pilots * pilot_scrambling + data_gain * a data symbol of unit mean power.
  std::vector<Complex> pilots;            // [user][symbol][subcarrier]
  std::vector<Complex> pilot_scrambling;  // [slot][symbol][subcarrier]
  std::vector<float> data_gain;           // [user][symbol][subcarrier]
  std::vector<Transport> transports;      // [user]

  // The pilots that serve for channel estimation, if those are not all. Laid out as `pilots`.
  std::vector<Complex> training;
  // [user][cluster]: symbols with pilots, over which its channel counts as constant.
  std::vector<std::vector<std::vector<int>>> clusters;
  // [user]: the first symbol that it sends in, and the one after its last. Empty if all do always.
  std::vector<std::pair<int, int>> spans;
  double earliest = 0, latest = 0;  // the delays of paths, as shares of a symbol without its prefix
  bool smooth = true;               // whether neighbouring subcarriers have related channels
  bool steady_pilots = false;       // whether they are the same in every frame
  bool real_only = false;           // FBMC: a half symbol carries data in its real part

  size_t index(int user, int symbol) const {
    return (static_cast<size_t>(user) * symbols + symbol) * subcarriers;
  }
  const Complex* training_of(int user, int symbol) const {
    return (training.empty() ? pilots : training).data() + index(user, symbol);
  }
  bool sends(int user, int symbol) const {
    return spans.empty() || (symbol >= spans[user].first && symbol < spans[user].second);
  }
  // Sets a user's `runs` and `places` from its data_gain.
  void find_runs(int user, Transport& transport) const;

  // A place is symbol * subcarriers + subcarrier.
  int places() const { return symbols * subcarriers; }
  const Complex* scrambling_in(int slot) const {
    return pilot_scrambling.data() + static_cast<size_t>(slot) * places();
  }
};

using LayoutPtr = std::shared_ptr<const Layout>;

// A rectangle of a frame's grid, and some layers on it. Its layout counts symbols and subcarriers
// from the rectangle's corner, and calls the layers users.
struct Band {
  LayoutPtr layout;
  int slot = 0;  // the row of the layout's pilot_scrambling
  int first_symbol = 0, first = 0;
  int index = 0, region = 0;
  int assignment = -1;      // the one that it equals, if any
  std::vector<int> layers;  // [user]: its index in the allocation
  std::vector<int> lanes;   // [user]: its place in a vector of all the frame's users

  int end() const { return first + layout->subcarriers; }
  int end_symbol() const { return first_symbol + layout->symbols; }
  const Complex* scrambling() const { return layout->scrambling_in(slot); }
  // What a user sends there beside its data; 0 if nothing.
  Complex pilot(int user, int symbol, int subcarrier) const {
    return layout->pilots[layout->index(user, symbol) + subcarrier] *
           scrambling()[symbol * layout->subcarriers + subcarrier];
  }
};

}  // namespace gr::mamimo
