// Finds where in a schedule some samples lie. docs/schedules.md describes the steps.
#pragma once

#include <unordered_map>

#include "kernels/sync/dmrs_meter.h"
#include "kernels/nr/schedule.h"
#include "kernels/sync/judge.h"

namespace gr::mamimo {

struct ScheduleLock {
  Place place;  // of a slot that begins near the start of the samples, at its users' mean delay
  // Slots to add to that, for the other places in the schedule that these samples fit as well.
  std::vector<int64_t> rivals;
};

class ScheduleSearch {
 public:
  ScheduleSearch(std::shared_ptr<Schedule> schedule, DmrsMeter& meter, Judge& judge)
      : schedule_(schedule), meter_(meter), judge_(judge) {}

  // Looks at the samples from `from` on. Among equal places it takes the slot nearest to
  // `expected`. If that is `certain`, it takes no other radio frame.
  std::optional<ScheduleLock> run(const Stretch& stretch, int64_t from, int64_t expected,
                                  bool certain);
  // How many blocks pass in that slot.
  int passes(const Stretch& stretch, const Place& place) {
    return judge_.hear(stretch, place, kGrantLead * meter_.prefix()).passed;
  }
  // Equal for slots whose grants put the same kind of signal on the air.
  uint64_t signature(int64_t slot) const;

 private:
  // The DMRS that some grants have in one slot of the radio frame.
  struct Mark {
    Grant grant;  // it spans them all
    int groups = 0;
    int64_t uses = 0;
    DmrsMeter::Pattern pattern;
  };
  struct Candidate {
    float score = 0, strongest = 0;
    Place place;  // of its strongest slot, counted in the radio frame
    Grant hit;    // the resource blocks that matched there
  };
  struct Finalist {
    float fit;
    Place place;
    int passed = 0;
  };

  void find_marks();
  std::vector<Candidate> find_timings();
  DmrsMatch best_range(const Mark& mark, const std::vector<DmrsMatch>& blocks, Grant& hit) const;
  Place polish(const Candidate& candidate);
  std::vector<Finalist> find_positions(const Place& first);
  SlotMeasure refine(Place& first);
  int slots_from(const Place& first) const;
  void hold_trials(std::vector<Finalist>& finalists);

  const std::shared_ptr<Schedule> schedule_;
  DmrsMeter& meter_;
  Judge& judge_;
  std::vector<Mark> marks_;

  // The search at hand.
  const Stretch* stretch_ = nullptr;
  int64_t from_ = 0, to_ = 0, expected_ = 0;
  bool certain_ = false;
};

}  // namespace gr::mamimo
