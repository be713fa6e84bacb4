// Matches products of neighbouring subcarriers with a DMRS's, for each resource block.
#pragma once

#include "kernels/sync/dmrs_meter.h"

namespace gr::mamimo {

// Complex values along the subcarriers, kept with the resource blocks side by side, so that a
// block's sum crosses no lanes.
class ByBlocks {
 public:
  ByBlocks() = default;
  // The values times `factor`.
  ByBlocks(const float* real, const float* imag, int count, Complex factor = 1);

  // Real parts of this subcarrier, and of each that lies whole blocks above it. The imaginary
  // parts are step() further. Past the last subcarrier, a vector's worth is 0.
  const float* from(int subcarrier) const {
    return &values_[2 * step_ * (subcarrier % kBlockSubcarriers) + subcarrier / kBlockSubcarriers];
  }
  ptrdiff_t step() const { return step_; }

 private:
  ptrdiff_t step_ = 0;
  std::vector<float> values_;
};

// out[b] = the sum of seen[i](first + k) * sent[i](k) over `symbols` symbols i and the subcarriers
// k of the blocks before b, with the terms' energy. `out` has one more than there are blocks.
void running_matches(const ByBlocks* const* seen, const ByBlocks* sent, int symbols, int first,
                     std::vector<DmrsMatch>& out);

}  // namespace gr::mamimo
