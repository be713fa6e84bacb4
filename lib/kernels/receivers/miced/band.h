// MICED's estimation and combining for a channel that is smooth over frequency and time.
// Defined by receivers/miced/band.py.
#pragma once

#include "kernels/stages/stages.h"
#include "kernels/receivers/wideband/wideband.h"

namespace gr::mamimo {

// `smoothing` is the LMMSE estimator with these bases.
std::shared_ptr<AidedEqualizer> make_wideband_equalizer(std::shared_ptr<Estimator> smoothing,
                                                        BasesPtr bases);

}  // namespace gr::mamimo
