// The LDPC codes of TS 38.212. Defined, to the bit, by phy/ldpc.py.
// A word is [column][lifting], with the two punctured columns.
#pragma once

#include <gnuradio/mamimo/layout.h>

namespace gr::mamimo {

inline constexpr int kStepsPerNat = 5;
inline constexpr int kMaxChannel = 63;
inline constexpr int kCoreRows = 4;

// Fills in the parity of the first `rows` rows. Each byte of `word` is one bit.
void ldpc_encode(const Code& code, int rows, uint8_t* word);

class LdpcDecoder {
 public:
  // Takes the ratios log(P0 / P1) of the columns that the first `rows` rows use.
  void start(const Code& code, int rows, const int8_t* llrs);
  // One layered iteration. Returns whether it decided every message bit and met the core rows.
  bool iterate();
  // Writes the beliefs of the first `columns` columns.
  void beliefs(int columns, int8_t* out) const;

  struct State {
    const Code* code = nullptr;
    int rows = 0;
    bool fresh = true;
    // Each column stands twice in a row, rotated as its last check used it, so that any other
    // rotation is one unaligned read.
    Aligned<int8_t> columns;
    std::vector<int> rotations;
    Aligned<int8_t> messages, inputs;
  };

 private:
  State state_;
};

// Packs the signs of `count` ratios, the first into the top bit, and pads the last byte with zeros.
void pack_signs(const int8_t* llrs, int count, uint8_t* bytes);

}  // namespace gr::mamimo
