// Between a transport block's places and the resource elements of its layers: layer mapping and
// transform precoding (TS 38.211 6.3.1.3, 6.3.1.4). Defined by phy/pusch.py.
#pragma once

#include <map>

#include "kernels/core/fft.h"
#include "kernels/nr/grant_map.h"

namespace gr::mamimo {

inline void resize(Symbols& symbols, int users, int count, int subcarriers) {
  symbols.users = users, symbols.symbols = count, symbols.subcarriers = subcarriers;
  for (auto* plane : {&symbols.real, &symbols.imag, &symbols.sinr}) {
    plane->resize(symbols.index(users, 0));
  }
}

// What a grant sends, or is believed to: [layer][symbol of the slot][subcarrier of the grant].
struct Sent {
  std::vector<Complex> mean;
  std::vector<float> variance;
};

class LayerMapper {
 public:
  // `mean` and `variance` are [place], and the variance may be null. The control information is
  // stood in for by random symbols of the data's constellation, or else it counts as unknown.
  void map(const GrantMap& map, const Complex* mean, const float* variance, bool random_control,
           Sent& sent);
  // Undoes transform precoding in place. symbols: [layer][symbol of the slot][subcarrier].
  void despread(const Grant& grant, Symbols& symbols);
  // The transport block's places in their order, as GrantMap::transport takes them.
  static void gather(const GrantMap& map, const Symbols& symbols, Symbols& places);

 private:
  // From values_ [subcarrier][symbol] to result_, forwards and at equal power.
  void transform(int size, int symbols);

  std::map<int, Fft> ffts_;  // by size, of which the standard has 53
  std::vector<Complex> values_;
  Rows result_;
};

}  // namespace gr::mamimo
