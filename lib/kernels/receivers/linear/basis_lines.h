// A ChannelBasis's values with the subcarriers side by side, kept while the basis stays the same.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

struct BasisLines {
  void hold(const std::shared_ptr<const ChannelBasis>& wanted) {
    if (!wanted || wanted == basis) return;
    basis = wanted;
    const int rank = basis->rank, width = basis->values.size() / rank;
    step = width + kLanes;
    values.assign(rank * step + kLanes, 0);
    for (int k = 0; k < width; ++k) {
      for (int r = 0; r < rank; ++r) values[r * step + kLanes + k] = basis->values[k * rank + r];
    }
  }
  // The first shape from that subcarrier of a window on; each other lies a `step` further. A vector
  // may reach over either end.
  const float* line(int subcarrier) const { return &values[kLanes + subcarrier]; }

  std::shared_ptr<const ChannelBasis> basis;
  std::vector<float> values;
  ptrdiff_t step = 0;
};

}  // namespace gr::mamimo
