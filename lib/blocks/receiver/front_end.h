// Antenna vectors as they were captured, to cf32 ones that a receiver takes.
#pragma once

#include "blocks/blocks.h"
#include "kernels/sync/antenna_monitor.h"
#include "kernels/sync/front_end.h"

namespace gr::mamimo {

// The breaks of the input (gaps.h) leave as tags at the new rate; no other tag passes. `monitor`
// sees the input, and may be null.
block_sptr make_front_end(FrontEndPlan plan, SampleFormat format, double input_rate,
                          std::shared_ptr<AntennaMonitor> monitor);

}  // namespace gr::mamimo
