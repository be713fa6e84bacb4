// WDRCED across subcarriers. Defined by receivers/wdrced/band.py.
#pragma once

#include "kernels/receivers/wideband/wideband.h"

namespace gr::mamimo {

// `smoothing` is the LMMSE estimator with these bases. Without `forgetting`, each user's drift is
// learned.
std::shared_ptr<Equalizer> make_wdrced_band(std::shared_ptr<Estimator> smoothing, BasesPtr bases,
                                            std::optional<float> forgetting);

}  // namespace gr::mamimo
