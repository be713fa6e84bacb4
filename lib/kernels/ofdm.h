// OFDM with a cyclic prefix. Defined by prototypes/ofdm.py.
#pragma once

#include <gnuradio/mamimo/stages.h>

namespace gr::mamimo {

std::shared_ptr<Demodulator> make_ofdm_demodulator(LayoutPtr layout);
std::shared_ptr<Modulator> make_ofdm_modulator(LayoutPtr layout);

}  // namespace gr::mamimo
