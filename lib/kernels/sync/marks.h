// What marks a frame in the samples: its pilots, its data, or the DMRS of its grants. The
// Synchronizer decides when to look; the marks say what is there.
#pragma once

#include "kernels/sync/judge.h"
#include "kernels/sync/sample_whitener.h"

namespace gr::mamimo {

// A mean of the first values, which then forgets the old ones. NaN stands for none.
inline void blend(double& mean, double value, int64_t count, int memory) {
  if (std::isnan(value)) return;
  mean = std::isnan(mean) ? value : mean + (value - mean) / std::min<int64_t>(count, memory);
}

// What a frame tells of the timing, in samples after its place.
struct Reading {
  double delay = 0;
  double lead = 0;               // from the frame's start to its centre
  double spread = 0;             // by which the delay may scatter, where that is known beforehand
  double least_step = INFINITY;  // a smaller change of the delay is drift
  bool jumped = false;           // the delay is known to be a step
  bool other_turn = false;       // the frequency has moved by a turn of the pilots' phase
  bool noisy = false;            // it takes more readings than usual
  double coarse_frequency = 0;   // by the prefixes alone
  std::vector<double> user_delays, user_frequencies;  // NaN where unknown
};

// By itself it stands for known timing: slot 0 starts at the first sample, and nothing is measured.
class Marks {
 public:
  // In samples.
  struct Reach {
    int symbol = 0, zone = 0;      // an FFT window, and the delays that a receiver copes with
    int64_t search = 0, step = 0;  // what a search reads, and how far a vain one moves on
    int64_t ahead = 0;             // what a reading or a trial needs after its frame
    double band = 0;               // the share of the sample rate that the signal takes
  };
  enum class Sign { none, seen, moved, missing };  // none: this frame has nothing to show

  Marks(std::vector<int> lengths, int antennas, double least_offset_share,
        std::pair<int, int> offset_span, std::shared_ptr<Chain> chain = nullptr)
      : lengths(std::move(lengths)),
        longest(*std::max_element(this->lengths.begin(), this->lengths.end())),
        antennas(antennas),
        levels(antennas, least_offset_share),
        judge(chain, levels.centred()),
        offset_span_(offset_span) {}
  virtual ~Marks() = default;

  // Whether slots count on through a schedule, and do not start again after `lengths`.
  virtual bool scheduled() const { return false; }
  // Whether this slot, or a search from it, must wait for grants that are on their way.
  virtual bool pending(int64_t /*slot*/, bool /*search*/) { return false; }
  // The samples of a frame whose mean is the DC offset; there may be none.
  virtual std::pair<int, int> offset_span(int64_t /*slot*/) { return offset_span_; }

  // A frame from `from` on. `expected` is the next one on the timing so far, which is that of a
  // lock or at least of earlier frames, as `locked` and `counting` say.
  virtual std::optional<Place> search(const Stretch&, int64_t /*from*/, const Place& /*expected*/,
                                      bool /*locked*/, bool /*counting*/) {
    return {};
  }
  // A new lock. If blocks have `proven` its frequency, the marks do not argue with that.
  virtual void begin(const Place&, bool /*proven*/) {}
  // Whether a lock may start at this frame: the one that was found, or one `before` it.
  virtual bool shows(const Stretch&, const Place&, bool /*before*/) { return true; }
  // On each frame of a lock. It may correct the slot and the frequency.
  virtual Sign look(const Stretch&, Place&, bool /*closely*/) { return Sign::seen; }
  // Whether the lock holds for a frame that was missing, once a search has `found` it or nothing.
  virtual bool holds(const Stretch&, const Place&, bool /*found*/) { return true; }
  // Also corrects the frequency.
  virtual Reading read(const Stretch&, Place&) { return {}; }
  // The other places that fit the marks, the likeliest first.
  virtual std::vector<Place> rivals(const Stretch&, const Place&) { return {}; }
  // The frequency that the pilots' phase cannot tell from 0; it is 0 if they tell none.
  double turn() const { return turn_; }
  // Notes a frame that is given out. Returns how soon after its start the next one may begin.
  virtual int given(const Stretch&, const FoundFrame& frame, bool /*read*/) { return frame.length; }
  // Whether samples were lost since that frame, and not added by a pause, if the next starts here.
  virtual bool went_on(const Stretch&, int64_t /*start*/) { return true; }

  const std::vector<int> lengths;  // [slot]
  const int longest, antennas;
  Reach reach;  // all 0 for known timing
  Levels levels;
  Judge judge;

 protected:
  // Adds the places whole subcarriers off, within `range` of them, as far as the marks fit there.
  template <class Fits>
  void add_shifts(const Place& place, double range, Fits fits, std::vector<Place>& found) const {
    // Where one CDM group is silent, another's DMRS fits up to four subcarriers away.
    for (int shift : {-1, 1, -2, 2, -3, 3, -4, 4}) {
      const Place other{place.centre, place.slot, place.frequency + 1.0 * shift / reach.symbol};
      if (std::abs(other.frequency) * reach.symbol < range && fits(other)) found.push_back(other);
    }
  }
  // Adds those whole turns off, up to the first beyond `error` subcarriers.
  void add_turns(const Place& place, double error, std::vector<Place>& found) const {
    // Judge::improve finds its way between the far ones.
    for (int turns : {-1, 1, -2, 2, -3, 3, -4, 4, -8, 8, -12, 12, -16, 16}) {
      if (turn_ > 0 && (std::abs(turns) - 1) * turn_ * reach.symbol < error)
        found.push_back({place.centre, place.slot, place.frequency + turns * turn_});
    }
  }
  static constexpr double kPrefixError = 0.2;  // subcarriers; a tone seldom pulls the prefixes more

  Whitener whitener_;
  double turn_ = 0;

 private:
  const std::pair<int, int> offset_span_;
};

}  // namespace gr::mamimo
