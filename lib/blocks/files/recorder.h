// Stores antenna vectors as SigMF. Python words the metadata (recordings/sigmf.py).
#pragma once

#include "blocks/files/spool.h"
#include "blocks/stream_clock.h"
#include "blocks/upstream.h"

namespace gr::mamimo {

// The metadata of a recording that is being made. Its captures come last, followed by `ending`.
struct Metadata {
  std::string path, text, ending;
  std::string capture_keys;  // what each further capture repeats
  double sample_rate = 0;
};

// Adds a capture at each gap, and dates those of a live source. `input` is `format`, or cf32, which
// is multiplied by `gain` and clips at +-1 as integers.
//
// When the disk is too far behind, it keeps its source waiting. A radio cannot wait, so the
// recording then gets a gap.
class recording_sink : public block {
 public:
  recording_sink(const std::string& path, SampleFormat input, SampleFormat format, int antennas,
                 float gain, const Metadata& metadata);

  // Treats any live source as a radio. Call it before the flowgraph starts.
  void never_wait() { never_waits_ = true; }
  // Any thread may ask.
  int64_t samples_dropped() const { return dropped_; }

  void forecast(int, gr_vector_int& required) override { required[0] = 1; }
  bool start() override;
  bool stop() override;

 private:
  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override;
  void store(const char* samples, uint64_t item, int count);
  void begin_capture(uint64_t item);

  File meta_file_, file_;
  const bool convert_;
  const SampleFormat format_;
  const int antennas_, item_bytes_;
  const float gain_;
  const Metadata metadata_;
  GapFinder gap_finder_;
  StreamClock clock_;
  Upstream upstream_;
  std::optional<Spool> spool_;  // while it runs
  std::vector<char> converted_;
  int64_t stored_ = 0, index_ = 0;  // of the next sample: in the file, and as core:global_index
  bool broken_ = true;              // whether that sample begins a capture
  bool never_waits_ = false, dropping_ = false;
  std::atomic<int64_t> dropped_{0};
};

}  // namespace gr::mamimo
