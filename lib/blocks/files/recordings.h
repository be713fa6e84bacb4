// Samples in files and pipes. Python reads and writes the metadata (recordings/).
#pragma once

#include "blocks/gaps.h"
#include "blocks/files/recording_reader.h"
#include "kernels/sync/antenna_monitor.h"
#include "blocks/blocks.h"

namespace gr::mamimo {

// Plays the first `samples` antenna vectors `repeat` times (0: no end), each time from slot 0, and
// tags the breaks. `monitor` may be null. With `mapped`, which suits only some flowgraphs
// (mapped_buffer.h), a plain file is not copied.
block_sptr make_recording_source(std::shared_ptr<RecordingReader> reader, uint64_t samples,
                                 std::vector<Break> breaks, int64_t repeat,
                                 std::shared_ptr<AntennaMonitor> monitor, bool mapped);

// Reads a pipe to its end. The path "-" is the standard input.
block_sptr make_pipe_source(const std::string& path, Encoding encoding, int antennas,
                            SampleFormat format);

// Before the flowgraph starts: waits a twentieth of a second for more of the pipe's first `most`
// samples, and returns all so far. The block still plays them.
struct Peek {
  std::vector<Complex> values;
  std::string start;  // the first bytes
  bool ended;
};
Peek peek_pipe(block& pipe, size_t most);

// The metadata of a recording that is being made. Its captures come last, followed by `ending`.
struct Metadata {
  std::string path, text, ending;
  std::string capture_keys;  // what each further capture repeats
  double sample_rate = 0;
};

// Stores antenna vectors, and adds a capture to the metadata at each gap. `input` is `format`, or
// cf32, which is multiplied by `gain` and clips at +-1 as integers.
block_sptr make_recording_sink(const std::string& path, SampleFormat input, SampleFormat format,
                               int antennas, float gain, const Metadata& metadata);

}  // namespace gr::mamimo
