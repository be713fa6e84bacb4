// Samples from files and pipes. Python reads the metadata (recordings/).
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

// Reads a pipe to its end. The path "-" is the standard input. It tags the time at which
// samples begin to come.
block_sptr make_pipe_source(const std::string& path, Encoding encoding, int antennas,
                            SampleFormat format);

// Whether it is one of those two, and on a file.
bool reads_a_file(const gr::block& source);

// Before the flowgraph starts: waits a twentieth of a second for more of the pipe's first `most`
// samples, and returns all so far. The block still plays them.
struct Peek {
  std::vector<Complex> values;
  std::string start;  // the first bytes
  bool ended;
};
Peek peek_pipe(block& pipe, size_t most);

}  // namespace gr::mamimo
