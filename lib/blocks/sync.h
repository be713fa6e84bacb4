// Samples in; whole frames out, corrected, back to back and each with its frame_start tag.
#pragma once

#include <gnuradio/mamimo/blocks.h>

#include "blocks/gaps.h"
#include "kernels/antenna_monitor.h"
#include "kernels/sync.h"

namespace gr::mamimo {

struct GapTotals {
  int64_t gaps = 0, samples = 0;  // that tags showed
  int64_t samples_read = 0;
};

class sync_block : public block {
 public:
  // cf32 stays cf32, and integers leave as ci16. `monitor` may be null.
  sync_block(std::shared_ptr<Synchronizer> kernel, SampleFormat format, double sample_rate,
             std::shared_ptr<AntennaMonitor> monitor);

  SyncStatus status() const;
  GapTotals gaps() const;
  void forecast(int, gr_vector_int& required) override;

 private:
  int step(int room, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star& out) override;
  void take_in(const Samples& samples);

  const std::shared_ptr<Synchronizer> kernel_;
  const SampleFormat format_;
  const std::shared_ptr<AntennaMonitor> monitor_;
  GapFinder gap_finder_;
  std::deque<Break> breaks_;
  uint64_t seen_ = 0;     // items whose tags are in breaks_
  int64_t position_ = 0;  // of the first item that is not consumed
  int required_ = 1;

  mutable std::mutex mutex_;
  SyncStatus status_;
  GapTotals gaps_;
};

}  // namespace gr::mamimo
