// What feeds a block's first input, as far back as the source.
#pragma once

#include <gnuradio/block.h>

namespace gr::mamimo {

class radio_block;

// It holds for one run of the flowgraph, so make it in the block's start(). Counts are in that
// block's items.
class Upstream {
 public:
  Upstream() = default;
  explicit Upstream(gr::block& reader);

  // Whether the source is a file or a simulation, and no throttle sets its pace.
  bool is_stored() const { return stored_; }
  // Whether it is one of our radios, and would overflow if it had to wait.
  bool cannot_wait() const;
  // What the source's own buffer holds.
  int64_t cushion() const;
  // What the source has delivered that has not reached the block's input yet.
  int64_t on_the_way() const;

 private:
  struct Hop {
    gr::buffer_reader* reader;
    double scale;
  };
  std::vector<Hop> hops_;  // the block's own input first
  const radio_block* radio_ = nullptr;
  bool stored_ = true;
};

}  // namespace gr::mamimo
