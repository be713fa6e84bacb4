// A block for each step of a chain. A chain serves one block.
#pragma once

#include "blocks/frames.h"
#include "kernels/chain/chain.h"

namespace gr::mamimo {

using ChainPtr = std::shared_ptr<Chain>;
using reader_sptr = std::shared_ptr<frame_reader>;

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
