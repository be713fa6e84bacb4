// Interleaved samples in files. Python reads and writes the metadata (recordings/).
#pragma once

#include <gnuradio/mamimo/blocks.h>

namespace gr::mamimo {

// Plays the first `samples` antenna vectors `repeat` times (0: no end), each time from slot 0.
// They leave as stored, or as cf32 if `to_float` is set.
block_sptr make_recording_source(const std::string& path, SampleFormat format, int antennas,
                                 uint64_t samples, int64_t repeat, bool to_float);

// Stores cf32 antenna vectors, times `gain`. Integers clip at +-1.
block_sptr make_recording_sink(const std::string& path, SampleFormat format, int antennas,
                               float gain);

}  // namespace gr::mamimo
