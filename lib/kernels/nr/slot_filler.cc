#include "kernels/nr/slot_filler.h"

#include <stdexcept>

namespace gr::mamimo {

void SlotFiller::run(const Grants& grants, const std::vector<std::vector<uint8_t>>& payloads,
                     Rows& grid) {
  if (payloads.size() != grants.size())
    throw std::invalid_argument("give a payload for each grant");
  grid.resize(layout().places(), lanes());
  grid.zero();
  const RowsOut out = grid.view();
  for (size_t i = 0; i < grants.size(); ++i) {
    const Grant& g = grants[i];
    if (payloads[i].size() != size_t(g.payload_bytes())) {
      throw std::invalid_argument("the payload of RNTI " + std::to_string(g.rnti) + " in slot " +
                                  std::to_string(g.slot) + " must have " +
                                  std::to_string(g.payload_bytes()) + " bytes");
    }
    const int first_lane = first_lanes_.at(g.user);
    if (first_lane + g.layers > first_lanes_.at(g.user + 1)) {
      throw std::invalid_argument("a grant has more layers than its user has lanes");
    }
    map_.make(*tables_, g, layout().period);
    values_.resize(map_.transport().places);
    encoder_.run(map_.transport(), payloads[i].data(), values_.data(), map_.version());
    mapper_.map(map_, values_.data(), nullptr, true, sent_);
    for (int layer = 0; layer < g.layers; ++layer) {
      for (int symbol = g.first_symbol; symbol < g.end_symbol(); ++symbol) {
        const Complex* row = &sent_.mean[(layer * kSlotSymbols + symbol) * g.width()];
        const int first = symbol * layout().subcarriers + g.first();
        for (int k = 0; k < g.width(); ++k) out.set(first + k, first_lane + layer, row[k]);
      }
    }
  }
}

}  // namespace gr::mamimo
