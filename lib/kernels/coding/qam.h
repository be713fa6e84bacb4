// Square QAM and its soft demapper. Defined by phy/qam.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// The distance from an axis to the nearest points, at unit mean power.
inline float qam_unit(int bits_per_symbol) {
  return std::sqrt(1.5f / ((1 << bits_per_symbol) - 1));
}

// bits: [bit of the symbol][place], each 0 or 1. Writes `places` values.
void qam_modulate(const uint8_t* bits, int places, int bits_per_symbol, Complex* values);

// llrs: [bit of the symbol][place], in the LDPC decoder's steps. Writes each symbol's mean and
// variance.
void soft_symbols(const int8_t* llrs, int places, int bits_per_symbol, Complex* mean,
                  float* variance);
// The mean information in a bit with these ratios.
float bit_information(const std::vector<int8_t>& llrs);

class Demapper {
 public:
  // Demaps and descrambles one user, and returns its effective SINR in dB. Values that are not
  // finite carry no information.
  // The symbols of several layers must be gathered into one row (LayerMapper::gather).
  // With `signs_only` every ratio is at full scale, so that none rounds to zero.
  float run(const Transport& transport, const Symbols& symbols, int user, bool signs_only);

  // Makes the ratios of the last run anew, each given the decoder's ratios of the symbol's other
  // bits. See posterior.h.
  void use_priors(const Transport& transport, const int8_t* added);

  // [place]: one bit of each symbol,  in the LDPC decoder's steps.
  const int8_t* llrs(int bit) const { return state_.llrs.data() + bit * state_.padded; }
  // Takes all information from one symbol.
  void erase(size_t place) {
    for (; place < state_.llrs.size(); place += state_.padded) state_.llrs[place] = 0;
  }

  struct State {
    size_t padded = 0;
    float steps_per_nat = 0;
    float trust = 1;                  // the factor that made the SINRs fit the symbols
    Aligned<float> real, imag, sinr;  // [place]; the values are in steps of qam_unit
    Aligned<int8_t> llrs;
  };
  const State& state() const { return state_; }

 private:
  State state_;
};

}  // namespace gr::mamimo
