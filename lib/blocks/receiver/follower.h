// Follows the frames in a block's first input, across the gaps that its tags show (gaps.h).
#pragma once

#include "blocks/gaps.h"
#include "blocks/receiver/pace.h"
#include "kernels/sync/antenna_monitor.h"
#include "kernels/sync/sync.h"
#include "blocks/blocks.h"

namespace gr::mamimo {

struct GapTotals {
  int64_t gaps = 0, samples = 0;  // that tags showed
  int64_t samples_read = 0;
  int64_t samples_passed = 0;  // over, by a search that was behind
};

// A frame, and the items of the stream that hold it.
struct Sighting {
  FoundFrame frame;
  uint64_t item;  // the first
  int count;
  int64_t position;  // of that item, as a Stretch counts

  // Of the frame itself, as far as the stream holds it.
  uint64_t first_item() const { return item + std::max<int64_t>(0, frame.start - position); }
  // `input` begins at item `read`.
  Stretch within(const Samples& input, uint64_t read) const {
    return {slice(input, item - read, count), position};
  }
};

// One block uses it. Any thread may ask for status() and gaps().
class Follower {
 public:
  Follower(std::unique_ptr<Marks> marks, std::shared_ptr<AntennaMonitor> monitor,
           double sample_rate);

  // For the block's start(): a break of unknown length, since GNU Radio has emptied its buffers.
  void start(block& owner);
  // `input` is all that the block has not consumed.
  std::optional<Sighting> next(block& owner, const Samples& input, Leeway leeway);
  // The first item that the block must not consume.
  uint64_t keeps() const { return item_; }
  // For the block's forecast().
  int required(block& owner) const;

  double sample_rate() const { return rate_; }
  const Synchronizer& kernel() const { return *kernel_; }
  SyncStatus status() const;
  GapTotals gaps() const;

 private:
  void take_in(block& owner, const Samples& input);
  uint64_t keep_up(Leeway leeway);
  std::optional<Sighting> look(const Stretch& stretch);

  const std::unique_ptr<Synchronizer> kernel_;
  const std::shared_ptr<AntennaMonitor> monitor_;
  const double rate_;
  GapFinder gap_finder_;
  std::deque<Break> breaks_;
  uint64_t item_ = 0, needs_ = 1;  // the items that the kernel wants next
  int64_t position_ = 0;           // of item_
  uint64_t seen_ = 0;              // items whose tags are in breaks_

  mutable std::mutex mutex_;  // guards the rest
  SyncStatus status_;
  GapTotals gaps_;
};

}  // namespace gr::mamimo
