// A slot's grants and payloads to the grid of each layer. Defined by phy/pusch.py.
#pragma once

#include "kernels/nr/layers.h"

namespace gr::mamimo {

class SlotFiller : public Stage {
 public:
  // first_lanes: [user + 1], the lane of each user's first layer, and the number of lanes.
  SlotFiller(LayoutPtr carrier, std::shared_ptr<const NrTables> tables,
             std::vector<int> first_lanes)
      : Stage(carrier), tables_(tables), first_lanes_(std::move(first_lanes)) {}

  int lanes() const { return first_lanes_.back(); }
  // payloads: [grant].
  void run(const Grants& grants, const std::vector<std::vector<uint8_t>>& payloads, Rows& grid);

 private:
  const std::shared_ptr<const NrTables> tables_;
  const std::vector<int> first_lanes_;
  GrantMap map_;
  TransportEncoder encoder_;
  LayerMapper mapper_;
  std::vector<Complex> values_;
  Sent sent_;
};

}  // namespace gr::mamimo
