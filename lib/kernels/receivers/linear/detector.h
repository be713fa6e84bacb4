// Linear detection. Defined by receivers/linear/detector.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

enum class DetectorMethod { mr, zf, lmmse };

// It serves any band. Receivers that detect on their way hold one too.
std::shared_ptr<Detector> make_linear_detector(LayoutPtr frame, DetectorMethod method);

}  // namespace gr::mamimo
