// Finds the slots of a schedule in a stream and follows them. It measures only granted DMRS, and
// coasts through all other slots. FoundFrame::slot is the slot of the schedule.
#pragma once

#include <atomic>

#include "kernels/sync/schedule_search.h"
#include "kernels/sync/sync.h"

namespace gr::mamimo {

// What a tracker could not tell, where the schedule repeats itself. Any thread may read it.
struct ScheduleDoubts {
  std::atomic<int64_t> rivals{0};         // other places that the samples still fit as well
  std::atomic<int64_t> corrected_at{-1};  // the last slot at which one of them proved right
};

class ScheduleTracker final : public FrameTracker {
 public:
  // Without a `judge` it does not search: slot 0 starts at the first sample.
  ScheduleTracker(std::shared_ptr<Schedule> schedule, std::shared_ptr<const NrTables> tables,
                  std::shared_ptr<Demodulator> demodulator, std::shared_ptr<Chain> judge,
                  int antennas, double least_offset_share, std::shared_ptr<ScheduleDoubts> doubts);

  std::optional<FoundFrame> run(const Stretch& stretch) override;
  int64_t keeps() const override { return (status_.locked ? start() : search_from_) - margin_; }
  int64_t needs() const override { return needs_; }
  int64_t most_needed() const override { return (search_ ? horizon_ : longest_) + 3 * margin_; }
  void restart(int64_t position) override;

  const SyncStatus& status() const override { return status_; }
  const std::vector<int>& lengths() const override { return meter_.carrier().lengths; }
  int antennas() const override { return antennas_; }

 private:
  // A Kalman filter's view of the clock: the next slot's start, and the drift.
  struct Clock {
    double drift = 0, start_variance = 0, covariance = 0, drift_variance = 0, scatter = 0;
  };

  // The first sample of the next slot, which lies a little before its users' mean arrival.
  int64_t start() const { return std::llround(next_.start - lead_); }
  int length() const;
  bool has(const Stretch& stretch, int64_t end);
  bool acquire(const Stretch& stretch);
  void lock(const ScheduleLock& found);
  void advance();
  void follow_levels(const Stretch& stretch, const Grants& grants);
  enum class Check { kept, waiting, moved };
  Check check(const Stretch& stretch, const Grants& grants);
  Check check_after_miss(const Stretch& stretch);
  SlotMeasure measure(const Stretch& stretch, const SlotPlace& place, const Grants& grants);
  void follow(const Stretch& stretch, const Grants& grants, const SlotMeasure& found);
  void weigh_rivals(const Stretch& stretch, const Grants& grants);

  const std::shared_ptr<Schedule> schedule_;
  const std::shared_ptr<ScheduleDoubts> doubts_;
  const int antennas_;
  Levels levels_;
  DmrsMeter meter_;
  std::optional<ScheduleSearch> search_;
  const int longest_, margin_;
  const double lead_;
  int64_t horizon_;  // the samples that a search looks at
  SyncStatus status_;

  SlotPlace next_;
  Clock clock_;
  std::vector<int64_t> rivals_;
  int64_t number_ = 0, search_from_ = 0, needs_ = 0;
  int64_t granted_ = 0, measured_ = 0;  // slots since the lock
  int64_t trusted_until_ = 0, patience_ = 1, all_antennas_until_ = 0;
};

}  // namespace gr::mamimo
