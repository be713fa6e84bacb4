// A forward FFT of any size for many antennas at once, straight from interleaved samples.
#pragma once

#include <gnuradio/mamimo/stages.h>

namespace gr::mamimo {

class Fft {
 public:
  // Bin k goes to output row rows[k], or nowhere if that is negative. The size is rows.size().
  explicit Fft(const std::vector<int>& rows);

  // Transforms the samples from `first` on and multiplies by `factor`. The first `advance` of them
  // count as the last. Integers are scaled to +-1, and parts that are NaN or beyond 1e9 count as 0.
  void run(const Samples& samples, int first, int advance, Complex factor, RowsOut out);

  struct Pass {
    int radix;
    int span;                       // the size of the transforms that it leaves
    std::vector<Complex> twiddles;  // [span][radix - 1]
    std::vector<Complex> roots;     // [radix]
  };
  struct Plan {
    int size;
    std::vector<Pass> passes;  // the first, of radix 8 or 1, converts the samples
    std::vector<int> rows;     // in the order in which the last pass makes its outputs
  };

 private:
  Plan plan_;
  Aligned<float> work_;
};

}  // namespace gr::mamimo
