// Between a transport block's symbols and the resource elements of its layers: layer mapping and
// transform precoding (TS 38.211 6.3.1.3, 6.3.1.4). Defined by phy/pusch.py.
#pragma once

#include "kernels/core/fft.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

class LayerMapper {
 public:
  // Writes what a transmission's layers send, pilots included, into `sent`, which is sized for its
  // assignment. `mean` and `variance` are [symbol of the block], and the variance may be null.
  // Control information counts as unknown; with a `control_seed`, random symbols stand in for it.
  void map(const Band& assignment, const Transmission& transmission, const Complex* mean,
           const float* variance, std::optional<uint64_t> control_seed, Beliefs& sent);
  // Undoes one user's transform precoding in place.
  void despread(const Layout& layout, int user, Symbols& symbols);
  // The symbols of a block on several layers, in their order: as one user and one symbol.
  static void gather(const Transmission& transmission, const Symbols& symbols, Symbols& in_order);

 private:
  // From values_ [subcarrier][run] to result_, forwards and at equal power.
  void transform(int size, int runs);
  void spread(const Layout& layout, int user, Beliefs& sent);

  std::map<int, Fft> ffts_;  // by size, of which the standard has 53
  std::vector<Complex> values_;
  Rows result_;
};

}  // namespace gr::mamimo
