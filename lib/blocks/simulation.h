// The blocks that stand in for users and the air.
#pragma once

#include "kernels/sim/channel.h"
#include "blocks/blocks.h"

namespace gr::mamimo {

// Sends `frames` frames (0: no end) of pseudo-random payloads as vectors of users, and publishes
// the payloads.
block_sptr make_transmitter(std::shared_ptr<Modulator> modulator, int64_t frames, uint64_t seed);

// Vectors of users to as many vectors of antennas.
block_sptr make_block(std::shared_ptr<Channel> kernel);

}  // namespace gr::mamimo
