// What a block's symbols are believed to be after decoding. Defined by phy/posterior.py.
#pragma once

#include "kernels/coding/qam.h"

namespace gr::mamimo {

// Planes [place], padded as the demapper's.
struct Posterior {
  Aligned<float> real, imag, variance;
};

// What the decoder has added to the demapper's ratios, from its `beliefs`. Both are [bit of the
// symbol][place], of the bits as they were sent.
void find_added(const Transport& transport, const Demapper& demapper, const int8_t* beliefs,
                int8_t* added);

// Weighs each point by that, and by the symbol that `demapper` last saw.
void find_posterior(const Transport& transport, const Demapper& demapper, const int8_t* added,
                    Posterior& posterior);

// Expectation propagation: makes it a prior for the detector. A belief echoes the detected symbol,
// and with it the other users' errors, by the ratio of their variances.
void to_prior(const Transport& transport, const Demapper& demapper, Posterior& posterior);

}  // namespace gr::mamimo
