// The blocks. A stream item is one vector: of antennas, or of users where it says so.
//
// A frame starts at item 0, right after the frame before it, or at a `frame_start` tag, which drops
// the unfinished frame before it. The tag's value is a dict with `slot` and, optionally, `frame`.
// With a schedule, our blocks also hand on the frame's `allocation` in it.
//
// Payloads leave the port `pdus`, with `frame`, `slot`, `user`, `bits`, `crc` and `sinr_db`.
// Those of a grant also have `rnti`, `harq`, `rv`, `first_rb`, `rbs`, `first_symbol`, `symbols` and
// `repeated`, and their `slot` is that of the schedule. Those from a live source have `time`.
#pragma once

#include <gnuradio/mamimo/block.h>

#include "kernels/stages/stages.h"

namespace gr::mamimo {

using block_sptr = std::shared_ptr<block>;

}  // namespace gr::mamimo
