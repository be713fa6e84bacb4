// The users' side of the link.
#pragma once

#include <gnuradio/mamimo/transmitter.h>

#include "blocks/blocks.h"
#include "blocks/descriptor.h"
#include "kernels/link/framing.h"

namespace gr::mamimo {

struct TransmitterSettings {
  std::vector<int> users;  // that it sends
  // [lane of the frame]: that layer's place in the output vector, or -1 if its user is not sent.
  std::vector<int> lanes;
  int64_t frames = 0;  // 0: no limit
  uint64_t seed = 0;
  float gain = 1;
  bool limit = false;    // cuts the magnitude of the samples to 1
  double frequency = 0;  // a shift, in cycles a sample

  // With a stream number for each user (framing.h), packets stand in for the seed's payloads.
  std::vector<uint16_t> streams;
  // Idle frames before the first packet, and frames that repeat the end after the last.
  int64_t lead = 0, tail = 0;
  // For each user or none: an open file, whose bytes are sent as packets, and its name.
  std::vector<std::pair<int, std::string>> inputs;
  bool waits = false;  // for a slow input, instead of sending idle frames
};

struct TransmitterTotals {
  int64_t frames = 0, samples_limited = 0;
  std::vector<Packer::Totals> users;
  bool ended = false;  // whether every user's last packet is out
};

// Sends frames as vectors of users, and publishes each transport block on `pdus`.
//
// Packets for output i arrive as PDUs at `packetsI`, or at `packets` with the key `user`. An EOF
// object in place of a PDU ends that user's stream, and the block ends once all have.
class counting_transmitter : public transmitter {
 public:
  virtual TransmitterTotals totals() const = 0;

 protected:
  using transmitter::transmitter;
};

std::shared_ptr<counting_transmitter> make_transmitter(std::shared_ptr<Modulator> modulator,
                                                       std::shared_ptr<Allocator> allocator,
                                                       const TransmitterSettings& settings);

}  // namespace gr::mamimo
