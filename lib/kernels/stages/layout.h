// A frame description as plain arrays. Python works it out once (frame/model.py).
#pragma once

#include <memory>
#include <vector>

#include "kernels/core/rows.h"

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
  bool coded = false;
  int crc_bits = 0;
  int message_bits = 0;           // of one code block, with its CRC and without filler
  std::vector<int> block_places;  // the symbols of each code block
  Code code;
  // [bit of the symbol][place]: -1 where the bit is flipped, else 0.
  std::vector<int8_t> scrambling;

  int payload_bytes() const { return (payload_bits + 7) / 8; }
};

struct Layout {
  int users = 0, symbols = 0, subcarriers = 0, fft_size = 0, period = 0, window_advance = 0;
  std::vector<int> lengths;               // [slot]: samples in a frame
  std::vector<int> cyclic_prefix;         // [slot][symbol]
  std::vector<Complex> symbol_phase;      // [slot][symbol]
  std::vector<Complex> pilots;            // [user][symbol][subcarrier]
  std::vector<Complex> pilot_scrambling;  // [slot][symbol][subcarrier]
  std::vector<float> data_gain;           // [user][symbol][subcarrier]
  std::vector<Transport> transports;      // [user]

  // A place is symbol * subcarriers + subcarrier.
  int places() const { return symbols * subcarriers; }
  const Complex* scrambling_in(int slot) const {
    return pilot_scrambling.data() + static_cast<size_t>(slot) * places();
  }
};

using LayoutPtr = std::shared_ptr<const Layout>;

}  // namespace gr::mamimo
