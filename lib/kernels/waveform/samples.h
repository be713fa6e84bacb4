// Between stored samples and floats. Defined by phy/samples.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// How a file stores each part of a sample.
struct Encoding {
  char kind = 'f';  // f, i or u, as in SigMF's datatypes
  int part_bytes = 4;
  bool big_endian = false;

  size_t sample_bytes() const { return 2 * part_bytes; }
  bool is(SampleFormat format) const {
    return !big_endian && 2 * part_bytes == bytes_of(format) &&
           kind == (format == SampleFormat::cf32 ? 'f' : 'i');
  }
};

// To cf32, or for integers of 8 or 16 bits to the signed ones of that size. Spoils `stored`.
void decode(char* stored, Encoding encoding, size_t count, SampleFormat format, void* out);

// `count` samples from each antenna's own array to [sample][antenna].
void interleave(const void* const* arrays, int antennas, SampleFormat format, int count, void* out);

void to_float(const void* stored, SampleFormat format, size_t count, Complex* values);
// Multiplies by `gain`. Integers are rounded and clipped, and NaN becomes 0.
void from_float(const Complex* values, float gain, size_t count, SampleFormat format, void* stored);

}  // namespace gr::mamimo
