// A transmission's bits and symbols in arrays over the whole frame, with a lane for each user.
#pragma once

#include "kernels/stages/allocation.h"

namespace gr::mamimo {

// visit(index in the transport's symbols, index in [lane][symbol][subcarrier]).
template <class Visit>
void for_each_symbol(const Allocation& allocation, const Transmission& sent, Visit visit) {
  const Layout& frame = *allocation.frame;
  const Band& home = allocation.assignments[sent.assignment];
  const int layers = sent.transport->layers;
  for (int layer = 0; layer < layers; ++layer) {
    size_t place = layer;
    for (const DataRun& run : sent.transport->runs) {
      const int lane = home.lanes[sent.first_layer + layer];
      const size_t at = frame.index(lane, home.first_symbol + run.symbol) + home.first + run.first;
      for (int i = 0; i < run.count; ++i, place += layers) visit(place, at + i);
    }
  }
}

}  // namespace gr::mamimo
