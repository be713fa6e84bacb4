// One user's phase over the symbols of a frame. Defined by chain/phase/phase.py.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

// Detected values z = (pilot + gain x) exp(j theta[symbol]) + noise, with x from the constellation.
// A row is a symbol, and its lanes hold up to about 128 resource elements.
struct Observed {
  Rows values, pilots;
  // Real: one over the noise on a value, or 0 where it does not count. Imaginary: the gain.
  Rows weights;
  int bits = 2;                  // in a QAM symbol; BPSK lies on the real axis
  std::vector<int> symbol_bits;  // [symbol], if they change
  float reference = 0;           // the symbol at which the channel estimate has the right phase
  bool real_only = false;        // FBMC: only the real part is data

  int bits_in(int symbol) const { return symbol_bits.empty() ? bits : symbol_bits[symbol]; }
  // Sets the size, and everything to zero.
  void reset(int symbols, int elements) {
    for (Rows* rows : {&values, &pilots, &weights}) rows->resize(symbols, elements), rows->zero();
  }
};

struct Phases {
  std::vector<float> angles;  // [symbol], in radians: multiply by exp(-j angle)
  float slope = 0;            // radians in a symbol, up to an eighth of a cycle
};

// Returns false where nothing speaks for a rotation; the angles are then 0.
bool follow_phase(const Observed& seen, Phases& found);

// Sums over neighbouring subcarriers k and l of (|z_k|^2 - |z_l|^2) z_k conj(z_l). Each term has
// the mean 2 (2 - E|x|^4) times the frequency offset in subcarriers, whatever the phases are.
struct NeighbourLeakage {
  std::complex<double> sum;
  double energy = 0, count = 0;
};
void add_neighbour_leakage(const Observed& seen, NeighbourLeakage& total);

}  // namespace gr::mamimo
