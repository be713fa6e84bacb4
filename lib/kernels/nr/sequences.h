// The scrambling and DMRS sequences of TS 38.211. Defined by frame/nr/gold.py and frame/nr/dmrs.py.
#pragma once

#include "kernels/stages/grant.h"

namespace gr::mamimo {

// The pseudo-random sequence of 5.2.1, read from its start.
class GoldSequence {
 public:
  explicit GoldSequence(uint32_t seed) : second_(seed & INT32_MAX) { skip(1600); }

  // The next `count` bits, at most 28, with the first in the lowest.
  uint32_t take(int count) {
    const uint32_t mask = (1u << count) - 1, bits = (first_ ^ second_) & mask;
    const uint32_t first = first_ ^ first_ >> 3;
    const uint32_t second = second_ ^ second_ >> 1 ^ second_ >> 2 ^ second_ >> 3;
    first_ = first_ >> count | (first & mask) << (31 - count);
    second_ = second_ >> count | (second & mask) << (31 - count);
    return bits;
  }
  void skip(int count) {
    for (; count > 28; count -= 28) take(28);
    take(count);
  }

 private:
  uint32_t first_ = 1, second_;
};

// r(n) for the pilots of one CDM group on the grant's blocks. `slot` counts in the radio frame.
void dmrs_sequence(const NrTables& tables, const Grant& grant, int slot, int symbol,
                   std::vector<Complex>& values);

}  // namespace gr::mamimo
