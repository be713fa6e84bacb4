// WDRCED across subcarriers. Defined by receivers/wdrced/band.py.
#pragma once

#include "kernels/receivers/wideband/wideband.h"

namespace gr::mamimo {

// `smoothing` is the LMMSE estimator whose plan the wideband plan extends. passes: the symbols of
// each recursion. Without `forgetting`, each user's drift is learned.
std::shared_ptr<Equalizer> make_wdrced_band(std::shared_ptr<Estimator> smoothing,
                                            const WidebandPlan& plan,
                                            std::vector<std::vector<int>> passes,
                                            std::optional<float> forgetting);

}  // namespace gr::mamimo
