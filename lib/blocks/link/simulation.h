// The block that stands in for the air.
#pragma once

#include "kernels/sim/channel.h"
#include "blocks/blocks.h"

namespace gr::mamimo {

// Vectors of users to as many vectors of antennas.
block_sptr make_block(std::shared_ptr<Channel> kernel);

}  // namespace gr::mamimo
