// Payloads to each user's grid. Defined by phy/transmitter.py and phy/pusch.py.
#pragma once

#include "kernels/coding/transport.h"
#include "kernels/nr/layers.h"

namespace gr::mamimo {

using Payloads = std::vector<std::vector<uint8_t>>;

class GridFiller {
 public:
  // payloads: [transmission]. The grid gets a lane for each of the frame's users, or else `lanes`:
  // each layer's lane in the frame is looked up there, and one that finds -1 is not sent.
  void run(const Allocation& allocation, const Payloads& payloads, Rows& grid,
           const std::vector<int>& lanes = {});

 private:
  TransportEncoder encoder_;
  LayerMapper mapper_;
  std::vector<Complex> data_;
  Beliefs sent_;
};

}  // namespace gr::mamimo
