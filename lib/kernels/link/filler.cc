#include "kernels/link/filler.h"

#include <stdexcept>

#include "kernels/link/seeded.h"

namespace gr::mamimo {

void random_payloads(const Layout& layout, uint64_t seed, uint64_t number, Payloads& payloads) {
  payloads.resize(layout.users);
  for (int user = 0; user < layout.users; ++user) {
    seeded_payload(seed, number, user, layout.transports[user].payload_bits, payloads[user]);
  }
}

void GridFiller::run(const Payloads& payloads, int slot, Rows& grid) {
  const Layout& frame = layout();
  if (payloads.size() != frame.transports.size()) {
    throw std::invalid_argument("give one payload for each of the " + std::to_string(frame.users) +
                                " users");
  }
  grid.resize(frame.places(), frame.users);
  const RowsOut out = grid.view();
  const Complex* scrambling = frame.scrambling_in(slot);
  for (int user = 0; user < frame.users; ++user) {
    const Transport& transport = frame.transports[user];
    if (payloads[user].size() != static_cast<size_t>(transport.payload_bytes())) {
      throw std::invalid_argument("the payload of user " + std::to_string(user) + " must have " +
                                  std::to_string(transport.payload_bytes()) + " bytes");
    }
    data_.resize(transport.places);
    encoder_.run(transport, payloads[user].data(), data_.data());
    const Complex* next = data_.data();
    const Complex* pilots = &frame.pilots[user * frame.places()];
    const float* gains = &frame.data_gain[user * frame.places()];
    for (int place = 0; place < out.count; ++place) {
      const Complex data = gains[place] > 0 ? gains[place] * *next++ : 0;
      out.set(place, user, pilots[place] * scrambling[place] + data);
    }
  }
}

}  // namespace gr::mamimo
