// Finds where in a schedule some samples lie. docs/schedules.md describes the steps.
#pragma once

#include <unordered_map>

#include "kernels/sync/dmrs_meter.h"
#include "kernels/nr/schedule.h"
#include "kernels/chain/chain.h"

namespace gr::mamimo {

struct ScheduleLock {
  SlotPlace place;  // of a slot that begins near the start of the samples, at its users' mean delay
  // Slots to add to that, for the other places in the schedule that these samples fit as well.
  std::vector<int64_t> rivals;
};

class ScheduleSearch {
 public:
  // `judge` receives slots on trial, where the DMRS alone leaves several places.
  ScheduleSearch(std::shared_ptr<Schedule> schedule, DmrsMeter& meter, const Trim& trim,
                 std::shared_ptr<Chain> judge)
      : schedule_(schedule), meter_(meter), trim_(trim), judge_(judge) {}

  // Looks at the samples [from, to). Among equal places it takes the slot nearest to `expected`.
  std::optional<ScheduleLock> run(const Stretch& stretch, int64_t from, int64_t to,
                                  int64_t expected);
  // How many of these grants pass their CRC in that slot, each on its own.
  int passes(const Stretch& stretch, const SlotPlace& place, const Grants& grants);
  // Equal for grants that put the same kind of signal on the air.
  static uint64_t signature(const Grants& grants);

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
    SlotPlace place;  // of its strongest slot, counted in the radio frame
    Grant hit;        // the resource blocks that matched there
  };
  struct Finalist {
    float fit;
    SlotPlace place;
    int passed = 0;
  };

  void find_marks();
  std::vector<Candidate> find_timings();
  DmrsMatch best_range(const Mark& mark, const std::vector<DmrsMatch>& blocks, Grant& hit) const;
  SlotPlace polish(const Candidate& candidate);
  std::vector<Finalist> find_positions(const SlotPlace& first);
  SlotMeasure refine(SlotPlace& first);
  SlotPlace later(const SlotPlace& first, int slots) const;
  int slots_from(const SlotPlace& first) const;
  void hold_trials(std::vector<Finalist>& finalists);

  const std::shared_ptr<Schedule> schedule_;
  DmrsMeter& meter_;
  const Trim& trim_;
  const std::shared_ptr<Chain> judge_;
  std::vector<Mark> marks_;
  Corrector corrector_;
  Rows grid_;

  // The search at hand.
  const Stretch* stretch_ = nullptr;
  int64_t from_ = 0, to_ = 0, expected_ = 0;
};

}  // namespace gr::mamimo
