// The block that takes samples to PDUs on several threads, for any kind of work on a frame.
#pragma once

#include <functional>

#include "blocks/frames.h"

namespace gr::mamimo {

using Pdus = std::vector<pmt::pmt_t>;

// All but `demodulator` and the result of `plan` are called from the block's own thread.
class FrameWork {
 public:
  // From one thread's grid of a frame, which it may change.
  using Finish = std::function<Pdus(size_t thread, Rows& grid)>;

  virtual ~FrameWork() = default;
  virtual size_t threads() const = 0;
  virtual Demodulator& demodulator(size_t thread) = 0;
  // A new stream begins.
  virtual void restart() {}
  // While it is false, the block holds the frame with this FramePosition::slot_count back.
  virtual bool ready(int64_t /*slot*/) { return true; }
  // Frames come in order, and their work starts in that order. Empty: the frame needs none.
  virtual Finish plan(const FramePosition& frame) = 0;
  // The frames that were planned so far, and how many of them still owe their PDUs.
  virtual void note_progress(int64_t /*planned*/, size_t /*under_way*/) {}
};

// As make_fused_receiver in blocks.h.
block_sptr make_fused_block(std::shared_ptr<FrameWork> work, int antennas, SampleFormat format,
                            std::shared_ptr<Follower> follower);

}  // namespace gr::mamimo
