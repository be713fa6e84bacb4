// One stream for each antenna to one stream of antenna vectors.
#pragma once

#include "blocks/blocks.h"

namespace gr::mamimo {

// A gap on any input (gaps.h) becomes a gap on all, so the antennas stay in step.
block_sptr make_interleaver(int antennas, SampleFormat format, double sample_rate);

}  // namespace gr::mamimo
