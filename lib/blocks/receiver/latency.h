// Measures the time from a frame's last sample to its last PDU.
#pragma once

#include "blocks/blocks.h"

namespace gr::mamimo {

struct LatencyProbe {
  block_sptr source, sink;
  // [frame], in seconds. Read it once the flowgraph has ended.
  std::shared_ptr<std::vector<double>> latencies;
};

// The source sends `frames` frames of `length` items, one every `interval` seconds, going round
// `samples`. The sink takes the receiver's PDUs.
LatencyProbe make_latency_probe(std::vector<char> samples, int item_bytes, int length, int users,
                                int frames, double interval);

struct PduClock {
  block_sptr sink;
  // The frame and the Unix time of each PDU of the last user. Read them once the flowgraph has
  // ended.
  std::shared_ptr<std::vector<std::pair<int64_t, double>>> arrivals;
};

PduClock make_pdu_clock(int users);

}  // namespace gr::mamimo
