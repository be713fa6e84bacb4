// Between stored samples and floats. Defined by prototypes/samples.py.
#pragma once

#include <gnuradio/mamimo/stages.h>

namespace gr::mamimo {

void to_float(const void* stored, SampleFormat format, size_t count, Complex* values);
// Multiplies by `gain`. Integers are rounded and clipped, and NaN becomes 0.
void from_float(const Complex* values, float gain, size_t count, SampleFormat format, void* stored);

}  // namespace gr::mamimo
