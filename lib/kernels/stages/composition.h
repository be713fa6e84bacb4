// Stages made of smaller ones.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

std::shared_ptr<Equalizer> make_equalizer(std::shared_ptr<Estimator> estimator,
                                          std::shared_ptr<Detector> detector);
std::shared_ptr<GridReceiver> make_grid_receiver(std::shared_ptr<Equalizer> equalizer,
                                                 std::shared_ptr<Decoder> decoder);

}  // namespace gr::mamimo
