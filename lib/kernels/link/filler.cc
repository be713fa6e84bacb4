#include "kernels/link/filler.h"

#include <stdexcept>

#include "kernels/core/random.h"

namespace gr::mamimo {

void GridFiller::run(const Allocation& allocation, const Payloads& payloads, Rows& grid,
                     const std::vector<int>& lanes) {
  const Layout& frame = *allocation.frame;
  if (payloads.size() != allocation.transmissions.size()) {
    throw std::invalid_argument("give one payload for each of the " +
                                std::to_string(allocation.transmissions.size()) +
                                (allocation.constant ? " users" : " grants"));
  }
  const auto lane_of = [&](int lane) { return lanes.empty() ? lane : lanes.at(lane); };
  grid.resize(frame.places(),
              lanes.empty() ? frame.users : *std::max_element(lanes.begin(), lanes.end()) + 1);
  if (!allocation.constant) grid.zero();
  const RowsOut out = grid.view();
  for (size_t i = 0; i < payloads.size(); ++i) {
    const Transmission& own = allocation.transmissions[i];
    const Transport& transport = *own.transport;
    const Band& home = allocation.assignments[own.assignment];
    const Layout& layout = *home.layout;
    if (lane_of(home.lanes[own.first_layer]) < 0) continue;
    if (payloads[i].size() != static_cast<size_t>(transport.payload_bytes())) {
      throw std::invalid_argument("the payload of user " + std::to_string(own.user) +
                                  " must have " + std::to_string(transport.payload_bytes()) +
                                  " bytes");
    }
    data_.resize(transport.places);
    encoder_.run(transport, payloads[i].data(), data_.data(), own.version);
    sent_.mean.resize(layout.pilots.size());
    sent_.variance.resize(layout.pilots.size());
    mapper_.map(home, own, data_.data(), nullptr, random_word(allocation.count, own.user), sent_);
    for (int user = own.first_layer; user < own.first_layer + transport.layers; ++user) {
      const int lane = lane_of(home.lanes[user]);
      if (lane < 0 || lane >= grid.antennas()) {
        throw std::invalid_argument("a grant has more layers than its user has lanes");
      }
      for (int t = 0; t < layout.symbols; ++t) {
        const Complex* row = &sent_.mean[layout.index(user, t)];
        const int first = (home.first_symbol + t) * frame.subcarriers + home.first;
        for (int k = 0; k < layout.subcarriers; ++k) out.set(first + k, lane, row[k]);
      }
    }
  }
}

}  // namespace gr::mamimo
