// The blocks. A stream item is one vector: of antennas, or of users where it says so.
//
// A frame starts at item 0, right after the frame before it, or at a `frame_start` tag, which drops
// the unfinished frame before it. The tag's value is a dict with `slot` and, optionally, `frame`.
//
// Payloads leave the port `pdus`, with `frame`, `slot`, `user`, `bits`, `crc` and `sinr_db`.
#pragma once

#include <gnuradio/block.h>

#include <mutex>

#include "kernels/stages/stages.h"

namespace gr::mamimo {

// A block that ends its part of the flowgraph on an exception, and keeps the message.
class block : public gr::block {
 public:
  // Empty while all is well.
  std::string error() const;
  using gr::block::get_tags_in_range;

  int general_work(int noutput_items, gr_vector_int& ninput_items,
                   gr_vector_const_void_star& input_items, gr_vector_void_star& output_items) final;

 protected:
  block(const std::string& name, gr::io_signature::sptr in, gr::io_signature::sptr out);
  // As general_work, and it may throw.
  virtual int step(int room, const gr_vector_int& available, const gr_vector_const_void_star& in,
                   const gr_vector_void_star& out) = 0;
  void fail(const std::string& message);

 private:
  mutable std::mutex error_mutex_;
  std::string error_;
};

using block_sptr = std::shared_ptr<block>;

// Samples to a grid [symbol][subcarrier].
block_sptr make_block(std::shared_ptr<Demodulator> kernel, int antennas, SampleFormat format);
// A grid to the channel [term][user][subcarrier]. The rest of the Estimate is in an `estimate` tag.
block_sptr make_block(std::shared_ptr<Estimator> kernel, int antennas);
// A grid and a channel to symbols and their SINR, both [symbol][subcarrier] vectors of users.
block_sptr make_block(std::shared_ptr<Detector> kernel, int antennas);
// A grid to symbols and their SINR.
block_sptr make_block(std::shared_ptr<Equalizer> kernel, int antennas);
// Symbols and their SINR to PDUs.
block_sptr make_block(std::shared_ptr<Decoder> kernel);
// A grid to PDUs.
block_sptr make_block(std::shared_ptr<GridReceiver> kernel, int antennas);

class Follower;
using Pipeline = std::pair<std::shared_ptr<Demodulator>, std::shared_ptr<GridReceiver>>;
// Samples to PDUs with no stream in between. Each pipeline gets a thread and whole frames; the PDUs
// leave in order. With a follower, that finds the frames, and `frame_start` tags do not count.
block_sptr make_fused_receiver(std::vector<Pipeline> pipelines, int antennas, SampleFormat format,
                               std::shared_ptr<Follower> follower = nullptr);

}  // namespace gr::mamimo
