// Whole frames out, corrected, back to back and each with its frame_start tag. cf32 stays cf32, and
// integers leave as ci16.
#pragma once

#include <gnuradio/mamimo/blocks.h>

#include "kernels/antenna_monitor.h"
#include "kernels/sync.h"

namespace gr::mamimo {

struct GapTotals {
  int64_t gaps = 0, samples = 0;  // that tags showed
  int64_t samples_read = 0;
};

struct SyncParts {
  std::shared_ptr<Synchronizer> kernel;
  SampleFormat format;  // of the samples that it reads
  std::shared_ptr<AntennaMonitor> monitor;
};

class sync_base : public block {
 public:
  SyncStatus status() const;
  GapTotals gaps() const;

 protected:
  sync_base(const SyncParts& parts, std::vector<int> in_bytes);
  // Takes note of new samples, and of the gaps among them.
  void count(const Samples& samples, int64_t gaps, int64_t missing);
  // Returns the length of the frame that it has written, or 0.
  int give_frame(const Stretch& stretch, void* out);

  const std::shared_ptr<Synchronizer> kernel_;
  const SampleFormat format_;

 private:
  const std::shared_ptr<AntennaMonitor> monitor_;
  mutable std::mutex mutex_;
  SyncStatus status_;
  GapTotals gaps_;
};

// From a stream, whose gaps are tagged (gaps.h).
std::shared_ptr<sync_base> make_sync_block(const SyncParts& parts, double sample_rate);

// From the samples at `offset` in a file, `repeat` times. Correcting them is then their only copy.
std::shared_ptr<sync_base> make_sync_source(const SyncParts& parts, const std::string& path,
                                            uint64_t offset, int64_t samples, int64_t repeat);

}  // namespace gr::mamimo
