// Random values that depend on a seed and an index alone, so that they are the same however the
// work is split. Defined by sim/propagation.py.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

// SplitMix64.
constexpr uint64_t random_word(uint64_t seed, uint64_t index) {
  uint64_t x = seed + (index + 1) * 0x9E3779B97F4A7C15;
  x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9;
  x = (x ^ x >> 27) * 0x94D049BB133111EB;
  return x ^ x >> 31;
}

// rows = clean + circular Gaussian noise of the given power, for rows number `first` onwards.
// `rows` may be `clean`.
void add_noise(RowsIn clean, RowsOut rows, int antennas, float power, uint64_t seed,
               uint64_t first);

}  // namespace gr::mamimo
