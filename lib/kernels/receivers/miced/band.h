// MICED's estimation and combining for a channel that is smooth over frequency and time.
// Defined by receivers/miced/band.py.
#pragma once

#include "kernels/receivers/miced/miced.h"
#include "kernels/receivers/wideband/wideband.h"

namespace gr::mamimo {

// `smoothing` is the LMMSE estimator whose plan the wideband plan extends.
std::shared_ptr<AidedEqualizer> make_wideband_equalizer(std::shared_ptr<Estimator> smoothing,
                                                        const WidebandPlan& plan);

}  // namespace gr::mamimo
