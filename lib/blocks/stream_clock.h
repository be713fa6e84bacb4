// Tells when each item of a live stream was received.
#pragma once

#include "blocks/blocks.h"
#include "blocks/gaps.h"

namespace gr::mamimo {

// The tag `unix_time`: when its item was received, as a double.
const pmt::pmt_t& unix_time_key();
double unix_time_now();
// A radio's clock that was never set counts from its power-on.
inline bool is_unix_time(double seconds) {
  return seconds > 1e9 && seconds < 1e11;
}

// Reads `unix_time`, an `rx_time` that is Unix time, and the breaks, on a block's first input.
class StreamClock {
 public:
  explicit StreamClock(double item_rate) : rate_(item_rate), gap_finder_(item_rate) {}

  // Looks once at the tags of each item that is `available`.
  void take_in(block& owner, int available);
  // Items must be asked for in their order.
  std::optional<double> time_at(uint64_t item);
  // For the block's start().
  void forget() { changes_.clear(), gap_finder_.forget(), anchor_ = {}; }

 private:
  struct Change {
    uint64_t item = 0;
    std::optional<double> time;  // if it is stated
    std::optional<int64_t> missing;
  };

  const double rate_;
  GapFinder gap_finder_;
  std::deque<Change> changes_;
  Change anchor_;
  uint64_t seen_ = 0;
};

}  // namespace gr::mamimo
