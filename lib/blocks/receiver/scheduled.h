// The blocks' work on a schedule. A PDU stands for one grant: its `slot` is that of the schedule,
// and it also has `rnti`, `harq`, `rv`, `first_rb`, `rbs`, `first_symbol`, `symbols` and
// `repeated`.
#pragma once

#include <atomic>

#include "blocks/receiver/fused_receiver.h"
#include "kernels/nr/schedule.h"
#include "kernels/nr/slot_filler.h"
#include "kernels/nr/slot_receiver.h"

namespace gr::mamimo {

using SlotPipeline = std::pair<std::shared_ptr<Demodulator>, std::shared_ptr<SlotReceiver>>;

class ScheduledWork : public FrameWork {
 public:
  ScheduledWork(std::shared_ptr<Schedule> schedule, std::vector<SlotPipeline> pipelines)
      : schedule_(schedule), pipelines_(std::move(pipelines)) {}

  size_t threads() const override { return pipelines_.size(); }
  Demodulator& demodulator(size_t thread) override { return *pipelines_.at(thread).first; }
  void restart() override { harq_.clear(); }
  bool ready(int64_t slot) override { return !schedule_->pending(slot); }
  Finish plan(const FramePosition& frame) override;
  void note_progress(int64_t planned, size_t under_way) override { slots_ = planned - under_way; }

  // Any thread may ask for the slots that are done, idle ones included, and the grants taken on.
  int64_t slots() const { return slots_; }
  int64_t grants() const { return grants_; }

 private:
  const std::shared_ptr<Schedule> schedule_;
  const std::vector<SlotPipeline> pipelines_;
  HarqTable harq_;
  std::atomic<int64_t> slots_{0}, grants_{0};
};

// Fills a transmitter's slots for some of a schedule's users.
class SlotSender {
 public:
  // The filler's users are these, in this order.
  SlotSender(std::shared_ptr<Schedule> schedule, std::shared_ptr<SlotFiller> filler,
             std::vector<int> users)
      : schedule_(schedule), filler_(filler), users_(std::move(users)) {}

  int lanes() const { return filler_->lanes(); }
  // Gives a new transport block: (the index among `users`, its bits, where it goes).
  using Source = std::function<void(size_t, int, std::vector<uint8_t>&)>;
  // Slots come in order. A retransmission repeats its process's last payload.
  Pdus run(int64_t slot, const Source& source, Rows& grid);

 private:
  const std::shared_ptr<Schedule> schedule_;
  const std::shared_ptr<SlotFiller> filler_;
  const std::vector<int> users_;
  // By user and process: the number and the payload of a transport block.
  std::map<std::pair<int, int>, std::pair<int, std::vector<uint8_t>>> last_;
};

}  // namespace gr::mamimo
