// MICED's estimation and combining for a channel that is smooth over frequency and time.
// Defined by receivers/miced/band.py.
#pragma once

#include "kernels/stages/stages.h"
#include "kernels/receivers/wideband/wideband.h"

namespace gr::mamimo {

// `smoothing` is the LMMSE estimator with these bases. Where users share only a part of the band,
// `cut_off` is the same but for ending each one's channel there; else it is null.
std::shared_ptr<AidedEqualizer> make_wideband_equalizer(std::shared_ptr<Estimator> smoothing,
                                                        BasesPtr bases,
                                                        std::shared_ptr<Estimator> cut_off);

}  // namespace gr::mamimo
