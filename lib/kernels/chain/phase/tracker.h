// The stage after detection: it takes out each user's phase, and doubts what has been hit. Defined
// by chain/phase/prototype.py.
#pragma once

#include <mutex>

#include "kernels/stages/stages.h"
#include "kernels/chain/phase/phase.h"

namespace gr::mamimo {

// See chain/phase/plan.py.
struct TrackingPlan {
  std::vector<int> chunks;
  std::vector<Complex> pilots;
  std::vector<float> references;
  bool real_only = false;
};

// What the trackers of all threads have seen of one user.
struct UserMotion {
  int64_t frames = 0;
  double slopes = 0;  // their sum, in radians a symbol
  NeighbourLeakage leakage;
};

class MotionLog {
 public:
  void add(const std::vector<UserMotion>& frame);
  std::vector<UserMotion> totals() const;

 private:
  mutable std::mutex mutex_;
  std::vector<UserMotion> totals_;
};

// Lowers the SINR of one user's subcarriers and symbols whose values lie too far from the points.
// The planes are [symbol][padded], aligned; `is_data` holds 1 where there is data, and else 0.
void doubt_outliers(const float* real, const float* imag, const float* is_data, int symbols,
                    int padded, int bits, float* sinr);

class PhaseTracker {
 public:
  // `log` may be null.
  PhaseTracker(LayoutPtr layout, TrackingPlan plan, std::shared_ptr<MotionLog> log);

  // Whether any user has turned. A frame may be measured several times, and then ends in `finish`.
  bool measure(const Symbols& symbols);
  // [user][symbol]: the rotation that the last `measure` found.
  const std::vector<Complex>& turns() const { return turns_; }
  void turn_back(Symbols& symbols) const;
  void doubt(Symbols& symbols) const;
  void finish();

  void run(Symbols& symbols) {
    if (measure(symbols)) turn_back(symbols);
    doubt(symbols);
    finish();
  }

 private:
  void observe(const Symbols& symbols, int user);

  LayoutPtr layout_;
  TrackingPlan plan_;
  std::shared_ptr<MotionLog> log_;
  int width_;
  std::vector<Observed> seen_;  // [user]
  // Laid out as Symbols: 1 where there is data, and the pilot under the data over its gain.
  Aligned<float> is_data_;
  std::vector<Complex> under_;
  std::vector<char> turned_;  // [user]
  std::vector<Complex> turns_;
  std::vector<UserMotion> motion_;
  Phases phases_;
};

// A Detector or an Equalizer with a tracker behind it. `Side` is what its `run` takes with the
// grid.
template <class Kind, class Side>
class Tracked : public Kind {
 public:
  Tracked(std::shared_ptr<Kind> stage, std::shared_ptr<PhaseTracker> tracker)
      : Kind(stage->shared_layout()), stage_(stage), tracker_(tracker) {}
  void run(const Rows& grid, Side side, Symbols& symbols) override {
    stage_->run(grid, side, symbols);
    tracker_->run(symbols);
  }

 private:
  std::shared_ptr<Kind> stage_;
  std::shared_ptr<PhaseTracker> tracker_;
};

}  // namespace gr::mamimo
