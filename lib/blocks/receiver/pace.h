// Decides what work a receiver leaves out when it falls behind a live source.
#pragma once

#include <atomic>
#include <chrono>

#include "blocks/upstream.h"

namespace gr::mamimo {

struct Timekeeping {
  double item_rate = 1;    // of the receiver's input, in a second
  double max_latency = 0;  // seconds; 0 for no limit but a radio's buffer
};

// How far a block may fall behind its source, and how much it has not even seen. In its items.
struct Leeway {
  int64_t most_behind = 0;  // 0 if it may keep the source waiting
  int64_t on_the_way = 0;
};

// A frame's age counts from its last sample, and is told by the samples that have come since.
class Pace {
 public:
  using Clock = std::chrono::steady_clock;
  struct Deadlines {
    Clock::time_point feedback = Clock::time_point::max();  // no round starts after this
    Clock::time_point start = Clock::time_point::max();     // and the frame itself after this
  };

  Pace(Timekeeping given, int longest_frame) : given_(given), longest_(longest_frame) {}

  // For the block's start().
  void start(gr::block& owner) { upstream_ = Upstream(owner); }
  Leeway leeway() const;
  // For a frame after which the block's input holds so many items.
  Deadlines deadlines(int64_t newer) const;
  // Any thread may tell how long a frame has taken.
  void took(Clock::duration time);

 private:
  const Timekeeping given_;
  const int longest_;
  Upstream upstream_;
  std::atomic<double> usual_seconds_{0};
};

}  // namespace gr::mamimo
