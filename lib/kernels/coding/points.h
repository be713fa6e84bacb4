// The nearest point of a QAM constellation of unit power.
#pragma once

#include <algorithm>

#include <gnuradio/mamimo/layout.h>

namespace gr::mamimo {

inline Complex nearest_point(Complex value, int bits) {
  if (bits == 1) return value.real() < 0 ? -1 : 1;
  const float unit = std::sqrt(1.5f / ((1 << bits) - 1)), top = (1 << bits / 2) - 1;
  const auto level = [&](float x) {
    return std::clamp(2 * std::floor(x / unit / 2) + 1, -top, top);
  };
  return unit * Complex(level(value.real()), level(value.imag()));
}

}  // namespace gr::mamimo
