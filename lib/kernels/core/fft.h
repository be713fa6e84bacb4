// A forward FFT of any size for many antennas at once, straight from interleaved samples.
#pragma once

#include <memory>
#include <optional>

#include "kernels/core/samples.h"

namespace gr::mamimo {

// What a transform may do on its way.
struct FftExtras {
  // Sample n of the window counts as (sample - offset) * exp(2 pi j n step).
  const Trim* offsets = nullptr;
  double step = 0;
  const Complex* row_factors = nullptr;  // [row]
  // For rows that would leave the cache anyway before they are read.
  bool past_cache = false;
  // What the next call will use, to be fetched meanwhile; by default, what follows. Null: no rows.
  std::optional<int> next_sample;
  std::optional<const float*> next_rows;
};

// Whether FftExtras::past_cache has an effect on this SIMD target.
bool stores_pass_cache();

class Fft {
 public:
  // Bin k goes to output row rows[k], or nowhere if that is negative. The size is rows.size().
  explicit Fft(const std::vector<int>& rows);

  // Transforms the samples from `first` on and multiplies by `factor`. The first `advance` of them
  // count as the last. Integers are scaled to +-1, and parts that are NaN or beyond 1e9 count as 0.
  void run(const Samples& samples, int first, int advance, Complex factor, RowsOut out,
           const FftExtras& extras = {});

  struct Pass {
    int radix;
    int span;                       // the size of the transforms that it leaves
    std::vector<Complex> twiddles;  // [span][radix]
    std::vector<Complex> roots;     // [radix]
  };
  struct Plan {
    int size;
    std::vector<Pass> passes;  // the first, of radix 8 or 1, converts the samples
    std::vector<int> rows;     // in the order in which the last pass makes its outputs
  };
  struct Scratch {
    Aligned<float> work;
    Aligned<Complex> twiddles;       // of the first pass, with all that a call multiplies by
    std::vector<ptrdiff_t> offsets;  // Plan::rows in floats
    ptrdiff_t stride = 0;            // that they were made for
  };

 private:
  Plan plan_;
  Scratch scratch_;
};

}  // namespace gr::mamimo
