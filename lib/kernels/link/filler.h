// Payloads to each user's grid. Defined by phy/transmitter.py.
#pragma once

#include "kernels/coding/transport.h"

namespace gr::mamimo {

using Payloads = std::vector<std::vector<uint8_t>>;

// The payloads of frame `number` in the pseudo-random stream `seed`.
void random_payloads(const Layout& layout, uint64_t seed, uint64_t number, Payloads& payloads);

class GridFiller : public Stage {
 public:
  using Stage::Stage;
  // The grid gets one lane for each user.
  void run(const Payloads& payloads, int slot, Rows& grid);

 private:
  TransportEncoder encoder_;
  std::vector<Complex> data_;
};

}  // namespace gr::mamimo
