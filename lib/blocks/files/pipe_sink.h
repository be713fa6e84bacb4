// Samples to a pipe or an open file.
#pragma once

#include "blocks/blocks.h"

namespace gr::mamimo {

// Takes cf32 vectors and writes them in `format`. It ends, with no error, when the reader has gone.
block_sptr make_pipe_sink(int descriptor, const std::string& name, int channels,
                          SampleFormat format);

}  // namespace gr::mamimo
