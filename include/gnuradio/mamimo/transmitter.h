// The users' side of the link as a block.
#pragma once

#include <gnuradio/mamimo/block.h>

#include <optional>

namespace gr::mamimo {

struct transmitter_options {
  int64_t frames = 0;      // 0: no end
  uint64_t seed = 0;       // of the random payloads
  std::vector<int> users;  // those that it sends; empty: all
  // Sends the PDUs that arrive at `packets0`, `packets1`, ... in place of random payloads.
  bool packets = false;
  std::optional<double> level;  // for a radio: the mean power in dB below full scale, such as -15
  double trim = 0;              // a carrier offset to take out, in Hz
  double sample_rate = 0;       // Hz; 0: the description's
  std::string schedule;         // a file of 5G grants or a log, in place of the description's
};

// A stream item holds one gr_complex for each layer of each user. Each transport block also leaves
// the message port `pdus`, with the keys frame, slot, user and bits.
class transmitter : public block {
 public:
  using sptr = std::shared_ptr<transmitter>;

  // It plans and throws as receiver::make does.
  static sptr make(const std::string& description_path, const transmitter_options& options = {});

 protected:
  using block::block;
};

}  // namespace gr::mamimo
