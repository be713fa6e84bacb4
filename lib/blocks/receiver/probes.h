// Blocks that turn what a receiver finds of one user into plain streams, for stock sinks. They
// never hold the receiver up: if their output is too slow, they leave the oldest frames out.
#pragma once

#include <atomic>

#include "blocks/blocks.h"

namespace gr::mamimo {

// Any thread may change what it looks at.
class user_probe : public block {
 public:
  void set_user(int user) { user_ = user; }
  void set_antenna(int antenna) { antenna_ = antenna; }

 protected:
  using block::block;
  std::atomic<int> user_{0}, antenna_{0};
};

// From the port `probe` to the user's data symbols, in the order of their transport block.
std::shared_ptr<user_probe> make_symbol_probe();
// From the port `probe` to a vector of subcarriers for each frame in which the user sends: the
// channel at one antenna in the middle of its symbols. It is complex, or else its gain in dB.
std::shared_ptr<user_probe> make_channel_probe(int subcarriers, bool decibels);
// From the port `pdus` to two floats for each of the user's transport blocks: its SINR in dB, and
// the share of the last `window` that failed their CRC (NaN without a code).
std::shared_ptr<user_probe> make_link_probe(int window);

}  // namespace gr::mamimo
