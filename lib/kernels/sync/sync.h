// Finds the frames in a stream and follows them. docs/sync.md describes the method.
#pragma once

#include "kernels/sync/clock_line.h"
#include "kernels/sync/sync_meter.h"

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

// What a block needs of whatever finds its frames.
class FrameTracker {
 public:
  virtual ~FrameTracker() = default;

  // The next whole frame. If there is none, the stretch is used up to needs().
  virtual std::optional<FoundFrame> run(const Stretch& stretch) = 0;
  // The next stretch must begin at or before this, and reach at least this far, unless it ends.
  virtual int64_t keeps() const = 0;
  virtual int64_t needs() const = 0;
  // The most samples from keeps() to needs().
  virtual int64_t most_needed() const = 0;
  // What follows `position` is another recording, and its frames are counted on from these.
  virtual void restart(int64_t position) = 0;

  virtual const SyncStatus& status() const = 0;
  virtual const std::vector<int>& lengths() const = 0;
  virtual int antennas() const = 0;
};

class Synchronizer final : public FrameTracker {
 public:
  // Without a plan the timing is known: slot 0 starts at the first sample.
  Synchronizer(std::vector<int> lengths, std::shared_ptr<const SyncPlan> plan, int antennas,
               double least_offset_share, std::pair<int, int> offset_span);

  std::optional<FoundFrame> run(const Stretch& stretch) override;
  int64_t keeps() const override { return search_from_ - margin_; }
  int64_t needs() const override { return needs_; }
  int64_t most_needed() const override;
  void restart(int64_t position) override;

  const SyncStatus& status() const override { return status_; }
  const std::vector<int>& lengths() const override { return lengths_; }
  int antennas() const override { return antennas_; }

 private:
  // The usual score of the pilots, on some of the antennas.
  struct Usual {
    double mean = 0, variance = 0;
    int count = 0;
    bool admits(const Match& match) const;
    void learn(const Match& match);
  };

  bool has(const Stretch& stretch, int64_t end);
  void advance();
  int64_t centre() const;
  int64_t start() const;
  bool next_is_whole(const Stretch& stretch);
  bool is_kept(const Stretch& stretch, const Match& match) const;
  bool holds(const Stretch& stretch);
  std::optional<Guess> search(const Stretch& stretch);
  bool beside_its_place(const Stretch& stretch, const Guess& guess, const Match& match);
  Guess on_old_timing(const Stretch& stretch, const Guess& found);
  void choose_guard(const Stretch& stretch, const Guess& guess);
  void guard(bool on);
  void listen(const Stretch& stretch, int64_t to);
  bool signal_went_on() const;
  void count_gap(const Guess& found);
  void lock(const Stretch& stretch, const Guess& found);
  void measure(const Stretch& stretch, Guess guess);

  const std::vector<int> lengths_;
  const std::shared_ptr<const SyncPlan> plan_;
  const int antennas_, longest_, margin_;
  const std::pair<int, int> offset_span_;  // the part of a frame that levels_ learns from
  Levels levels_;
  Whitener whitener_;
  bool guarded_ = false;
  std::optional<SyncMeter> meter_, quick_meter_;
  SyncStatus status_;

  // The next frame, and where it would be with a perfect clock.
  int64_t number_ = 0, nominal_ = 0;
  int slot_ = 0;
  int64_t given_ = 0;      // the number after that of the last frame given out
  bool counting_ = false;  // whether the frames so far tell the number of the next
  int64_t search_from_ = 0, needs_ = 0;

  // What lies between the last frame that was given out and the next.
  struct Gap {
    int64_t first = 0, heard = 0;  // its first sample, and the first that is not in `energy`
    double energy = 0;
    double frame_power = 0, score = 0;  // of the frame before it
    int64_t idle = 0;                   // frames
    bool paused = false;
    int64_t slipped = 0;                  // samples
    std::optional<int64_t> slipped_from;  // where the next frame was due, if samples are missing
  } gap_;

  ClockLine clock_;
  double lead_ = 0;  // samples from a frame's start to its centre
  double frequency_ = 0, coarse_ = 0, ambiguity_ = 0;
  int64_t measured_ = 0, since_lock_ = 0, next_measure_ = 0;
  Usual few_, all_;
  int group_ = 0;
};

}  // namespace gr::mamimo
