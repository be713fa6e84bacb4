// Linear detection. Defined by prototypes/detector.py.
#pragma once

#include <gnuradio/mamimo/stages.h>

namespace gr::mamimo {

enum class DetectorMethod { mr, zf, lmmse };

std::shared_ptr<Detector> make_linear_detector(LayoutPtr layout, DetectorMethod method);

}  // namespace gr::mamimo
