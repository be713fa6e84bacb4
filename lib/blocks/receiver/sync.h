// Whole frames out, corrected, back to back and each with its frame_start tag.
#pragma once

#include "blocks/receiver/follower.h"

namespace gr::mamimo {

block_sptr make_sync_block(std::shared_ptr<Follower> follower, SampleFormat format);

}  // namespace gr::mamimo
