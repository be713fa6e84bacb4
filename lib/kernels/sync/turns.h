// Phases in cycles.
#pragma once

#include <cmath>
#include <complex>

namespace gr::mamimo {

using Precise = std::complex<double>;

inline Precise turn(double cycles) {
  return std::polar(1.0, 2 * M_PI * cycles);
}

inline double cycles_of(Precise value) {
  return std::arg(value) / (2 * M_PI);
}

}  // namespace gr::mamimo
