// The marks of frames that all have the same users: their pilots, or their data where the pilots
// are too few.
#pragma once

#include "kernels/sync/marks.h"
#include "kernels/sync/sync_meter.h"

namespace gr::mamimo {

class PilotMarks final : public Marks {
 public:
  PilotMarks(std::shared_ptr<const SyncPlan> plan, int antennas, double least_offset_share,
             std::pair<int, int> offset_span, std::shared_ptr<Chain> chain);

  std::optional<Place> search(const Stretch&, int64_t from, const Place& expected, bool locked,
                              bool counting) override;
  void begin(const Place&, bool proven) override;
  bool shows(const Stretch&, const Place&, bool before) override;
  Sign look(const Stretch&, Place&, bool closely) override;
  bool holds(const Stretch&, const Place&, bool found) override;
  Reading read(const Stretch&, Place&) override;
  std::vector<Place> rivals(const Stretch&, const Place&) override;
  int given(const Stretch&, const FoundFrame&, bool read) override;
  bool went_on(const Stretch&, int64_t start) override;

 private:
  // The usual score of the pilots, on some of the antennas.
  struct Usual {
    double mean = 0, variance = 0;
    int count = 0;
    bool admits(const Match& match) const;
    void learn(const Match& match);
  };

  Match match(const Stretch& stretch, const Guess& guess) {
    return meter_.match(stretch, guess, 0, antennas);
  }
  // Whether every frame has the same pilots, which then also match in part beside their place.
  bool repeats() const { return lengths.size() == 1 && plan_.lattice.empty(); }
  std::optional<Guess> best_from(const Stretch& stretch, int64_t from);
  Candidate best_behind(Whitener* guard, const Stretch& stretch, int64_t from, int64_t to,
                        std::vector<Candidate>& pool);
  Verdict best_on_trial(const Stretch& stretch, const std::vector<Candidate>& pool);
  void choose_guard(const Stretch& stretch, const Guess& guess);
  void guard(bool on);
  bool is_kept(const Stretch& stretch, const Guess& guess, const Match& match) const;
  void read_coarse(const Stretch& stretch, const Guess& guess, Reading& reading);

  const SyncPlan& plan_;
  SyncMeter meter_, quick_meter_;
  bool guarded_ = false;
  bool by_blocks_ = false;  // whether the marks have been too weak for a lock, and blocks gave it
  int vain_ = 0;            // searches since then
  Usual few_, all_;
  int group_ = 0;  // the first of the few antennas

  int64_t readings_ = 0;
  double coarse_ = 0, bias_ = 0;  // the frequency by the prefixes, and what blocks say they miss
  bool proven_ = false;

  // What follows the last frame that was given out.
  struct {
    int64_t first = 0, heard = 0;  // its first sample, and the first that is not in `energy`
    double energy = 0;
    double frame_power = 0, score = 0;  // of that frame
  } gap_;
};

}  // namespace gr::mamimo
