// Finds the frames in a stream and follows them. docs/sync.md describes the method.
#pragma once

#include "kernels/sync/clock_line.h"
#include "kernels/sync/marks.h"

namespace gr::mamimo {

struct SyncStatus {
  bool locked = false;
  int64_t frames = 0;           // that were given out
  int64_t frames_lost = 0;      // between those, for missing samples
  int64_t frames_idle = 0;      // between those, while the signal paused and kept its timing
  int64_t pauses = 0;           // of the signal, after which it came back
  int64_t frames_in_pass = 0;   // that were counted up to the first restart
  int64_t losses = 0;           // of samples without a tag, as far as the timing shows
  int64_t samples_slipped = 0;  // that went missing without a tag, as far as the timing shows
  int64_t first_start = 0;
  int first_slot = 0;
  double frequency = 0;         // cycles a sample, the mean since the last lock
  double coarse_frequency = 0;  // the same, by the prefixes alone
  double drift = 0;             // by how much the receiver's clock is fast
  bool drift_known = false;
  // What is left for each user: samples after the frame's start, and cycles a sample. NaN: unknown.
  std::vector<double> user_delays, user_frequencies;
  std::vector<double> offset_shares;  // see Levels
};

// Each step sees exactly the samples that it has asked for, so the result does not depend on how
// the stream arrives. Each gives out a frame, moves the search on, or leads to a step that does.
class Synchronizer {
 public:
  explicit Synchronizer(std::unique_ptr<Marks> marks);

  // The next whole frame. If there is none, the stretch is used up to needs(), unless it waits().
  std::optional<FoundFrame> run(const Stretch& stretch);
  // The next stretch must begin at or before this, and reach at least this far, unless it ends.
  int64_t keeps() const { return keeps_; }
  int64_t needs() const { return needs_; }
  // The most samples from keeps() to needs().
  int64_t most_needed() const;
  // Whether the last run stopped for grants that are on their way.
  bool waits() const { return waits_; }
  // What follows `position` is another recording, and its frames are counted on from these.
  void restart(int64_t position);

  const SyncStatus& status() const { return status_; }
  const std::vector<int>& lengths() const { return marks_->lengths; }
  int antennas() const { return marks_->antennas; }

 private:
  enum class State {
    searching,  // without a lock
    tracking,   // the next frame must show its marks
    doubting,   // it has not, so a search decides between the lock and another
    giving,     // it counts: it is read and tried if that is due, and given out
  };

  bool searches() const { return reach_.search > 0; }
  int length(int64_t slot) const;
  Place place() const { return {nominal_ + clock_.at(nominal_), slot_, frequency_}; }
  int64_t start() const { return std::llround(place().centre - lead_); }
  void enter(State state) { state_ = state, status_.locked = state != State::searching; }
  Place neighbour(const Place& place, int side) const;
  void advance();
  void skip_to(int64_t begin);

  void search(const Stretch& stretch);
  void track(const Stretch& stretch);
  FoundFrame give(const Stretch& stretch);
  bool stays(const Stretch& stretch, const std::optional<Place>& found);
  void lock(const Stretch& stretch, Place found);
  std::optional<double> count_gap(const Stretch& stretch, const Place& first);
  void move_to(const Place& place);
  void follow(const Place& place, const Reading& reading);
  void measure(const Stretch& stretch, Place place);
  void hold_trial(const Stretch& stretch);
  Verdict improve(const Stretch& stretch, const Verdict& verdict);

  const std::unique_ptr<Marks> marks_;
  const Marks::Reach& reach_;
  const int64_t history_;  // samples before a search that are kept
  State state_;
  SyncStatus status_;
  int64_t search_from_ = 0, keeps_ = 0, needs_ = 0;
  bool waits_ = false;

  // The next frame, and where it would be with a perfect clock.
  int64_t number_ = 0, nominal_ = 0, slot_ = 0;
  int64_t given_ = 0, given_end_ = 0;  // the number and the sample after the last frame given out
  bool counting_ = false;              // whether the frames so far tell the number of the next
  bool streams_ = false;               // whether frames have come back to back
  struct Gap {
    int64_t idle = 0, slipped = 0;  // frames, and samples
    bool paused = false;
  } gap_;  // since that frame

  ClockLine clock_;
  double lead_ = 0, frequency_ = 0;
  std::optional<double> tried_lead_;      // one that did better on trial than the marks' own
  Marks::Sign sign_ = Marks::Sign::seen;  // of the next frame
  Verdict last_;                          // of the last trial, in this lock or an earlier one
  int64_t readings_ = 0, trial_interval_ = 1;
  int64_t age_ = 0, next_reading_ = 0, next_trial_ = 0;  // frames after the one that gave the lock
};

}  // namespace gr::mamimo
