// WDRCED: one recursion over time on each subcarrier. Defined by receivers/wdrced/prototype.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

struct WdrcedVariant {
  bool weighted, diagonal, two_stage;
  float forgetting;
};

class Wdrced : public Equalizer {
 public:
  // pilot_inverse: [subcarrier][user][user], see receivers/wdrced/plan.py.
  Wdrced(LayoutPtr layout, std::vector<Complex> pilot_inverse, WdrcedVariant variant);
  void run(const Rows& grid, const Band& band, Symbols& symbols) override;
  // The channel at the end of the last frame.
  std::optional<Estimate> estimate(const Band&) const override { return state_.estimate; }

  struct State {
    WdrcedVariant variant;
    std::vector<Complex> pilot_inverse;
    std::vector<uint8_t> has_data;  // [symbol][subcarrier]: whether any user sends data
    std::vector<int> pilot_symbols, data_symbols;
    std::vector<uint8_t> all_data;  // [symbol]: whether every user sends data everywhere
    Aligned<float> memory;
    Estimate estimate;
  };

 private:
  State state_;
};

}  // namespace gr::mamimo
