// Samples to PDUs with no stream in between.
#pragma once

#include "blocks/receiver/stages.h"

namespace gr::mamimo {

class Follower;

// Each chain gets a thread and whole frames; the PDUs leave in order. With a follower, that finds
// the frames, and `frame_start` tags do not count.
reader_sptr make_fused_receiver(std::vector<ChainPtr> chains, int antennas, SampleFormat format,
                                std::shared_ptr<Follower> follower);

}  // namespace gr::mamimo
