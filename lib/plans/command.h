// Has the `mamimo` command check a description and plan a block.
#pragma once

#include "blocks/blocks.h"

namespace gr::mamimo {

// The block that `mamimo plan ARGUMENTS` describes. Throws std::invalid_argument with the command's
// message for bad input, and std::runtime_error if the command cannot do its work.
block_sptr planned_block(const std::vector<std::string>& arguments);

}  // namespace gr::mamimo
