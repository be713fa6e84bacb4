// The FBMC/OQAM filter banks. Defined by phy/fbmc.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// pulse: [overlap * fft_size], centred on the element half-way along.
std::shared_ptr<Demodulator> make_fbmc_demodulator(LayoutPtr layout, std::vector<float> pulse);
std::shared_ptr<Modulator> make_fbmc_modulator(LayoutPtr layout, std::vector<float> pulse);

}  // namespace gr::mamimo
