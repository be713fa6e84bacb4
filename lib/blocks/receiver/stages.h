// A block for each step of a chain. A chain serves one block.
#pragma once

#include "blocks/frames.h"
#include "kernels/chain/chain.h"

namespace gr::mamimo {

using ChainPtr = std::shared_ptr<Chain>;
using reader_sptr = std::shared_ptr<frame_reader>;

// A block's chain, which any thread may replace. Every chain must be for the same frame.
class ChainSlot {
 public:
  explicit ChainSlot(ChainPtr chain) : first_(chain), latest_(std::move(chain)) {}
  ChainPtr latest() const { return std::atomic_load(&latest_); }
  void replace(ChainPtr chain);

 private:
  ChainPtr first_, latest_;  // the first owns what its block refers to
};

// From its next frame on, `running` works as `other` would, which is a new block of the same kind.
void take_settings(frame_reader& running, frame_reader& other);

// Samples to a grid [symbol][subcarrier].
reader_sptr make_demodulator_block(ChainPtr chain, int antennas, SampleFormat format);
// A grid to the channel [term][user][subcarrier]. The rest of the Estimate is in an `estimate` tag.
reader_sptr make_estimator_block(ChainPtr chain, int antennas);
// A grid, and a channel unless the chain has an equalizer, to symbols and their SINR. Both are
// [symbol][subcarrier] vectors of users.
reader_sptr make_detector_block(ChainPtr chain, int antennas);
// Symbols and their SINR to PDUs.
reader_sptr make_decoder_block(ChainPtr chain);
// A grid to PDUs.
reader_sptr make_grid_receiver_block(ChainPtr chain, int antennas);

}  // namespace gr::mamimo
