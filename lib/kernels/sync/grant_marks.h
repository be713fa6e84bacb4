// The marks of a schedule's slots: the DMRS of their grants. The lock coasts through other slots.
#pragma once

#include <atomic>

#include "kernels/sync/marks.h"
#include "kernels/sync/schedule_search.h"

namespace gr::mamimo {

// What the marks could not tell, where the schedule repeats itself. Any thread may read it.
struct ScheduleDoubts {
  std::atomic<int64_t> rivals{0};         // other places that the samples still fit as well
  std::atomic<int64_t> corrected_at{-1};  // the last slot at which one of them proved right
};

// The slot in which a stream begins; negative if before the schedule. Unless it is `certain`, it
// only decides between places that fit equally well.
struct StartSlot {
  int64_t slot = 0;
  bool certain = false;
};

class GrantMarks final : public Marks {
 public:
  // Without a `chain` to judge by, the timing is known.
  GrantMarks(std::shared_ptr<Schedule> schedule, std::shared_ptr<const NrTables> tables,
             LayoutPtr carrier, std::shared_ptr<Chain> chain, int antennas,
             double least_offset_share, std::shared_ptr<ScheduleDoubts> doubts, StartSlot start);

  bool scheduled() const override { return true; }
  bool pending(int64_t slot, bool search) override;
  std::pair<int, int> offset_span(int64_t slot) override;
  std::optional<Place> search(const Stretch&, int64_t from, const Place& expected, bool locked,
                              bool counting) override;
  void begin(const Place&, bool proven) override;
  Sign look(const Stretch&, Place&, bool closely) override;
  Reading read(const Stretch&, Place&) override;
  std::vector<Place> rivals(const Stretch&, const Place&) override;
  int given(const Stretch&, const FoundFrame& frame, bool) override {
    return frame.length - reach.symbol;
  }

 private:
  std::optional<ScheduleLock> search_in(const Stretch& stretch, int64_t from, int64_t near,
                                        bool certain);
  SlotMeasure measure(const Stretch& stretch, const Place& place);
  SlotMeasure measure_from(const Stretch& stretch, const Place& place, float enough);
  void choose_place(const Stretch& stretch, Place& place);

  const std::shared_ptr<Schedule> schedule_;
  const std::shared_ptr<ScheduleDoubts> doubts_;
  const StartSlot start_;
  DmrsMeter meter_;
  ScheduleSearch search_;
  const int slots_;  // that a search looks at

  std::vector<int64_t> places_;     // see ScheduleLock::rivals
  SlotMeasure since_;               // the slots since the last reading
  double jump_ = 0;                 // of the delay in the last of them
  int64_t seen_ = 0, seen_in_ = 0;  // slots that showed their DMRS, and the last of them
  bool excused_ = false;            // whether the last granted slot was too narrow to show
  int64_t trusted_until_ = 0, patience_ = 1, all_antennas_for_ = 0;
};

}  // namespace gr::mamimo
