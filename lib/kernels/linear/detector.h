// Linear detection. Defined by receivers/linear/detector.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

enum class DetectorMethod { mr, zf, lmmse };

std::shared_ptr<Detector> make_linear_detector(LayoutPtr layout, DetectorMethod method);

}  // namespace gr::mamimo
