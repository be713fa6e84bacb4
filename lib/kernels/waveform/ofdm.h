// OFDM with a cyclic prefix. Defined by phy/ofdm.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

std::shared_ptr<Demodulator> make_ofdm_demodulator(LayoutPtr layout);
std::shared_ptr<Modulator> make_ofdm_modulator(LayoutPtr layout);

}  // namespace gr::mamimo
