// What both forms of the sliding equalizer do on a subcarrier. Defined by
// receivers/sliding/steps.py.
#pragma once

#include "kernels/core/algebra.h"
#include "kernels/receivers/sliding/small_systems.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

inline constexpr int kMaxSlidingDepth = 8;

// See receivers/sliding/plan.py.
struct SlidingPlan {
  std::vector<int> anchors, spans, limits, used;
  std::vector<Complex> starts, spreads;
  std::vector<float> turns;
};

class SlidingSteps {
 public:
  SlidingSteps(LayoutPtr layout, SlidingPlan plan);
  const SlidingPlan& plan() const { return plan_; }
  const Layout& layout() const { return *layout_; }

  // Takes a frame, which must outlive the calls below, and measures its noise.
  void open(const Rows& grid, int slot);
  float noise() const { return noise_; }
  int antennas() const { return grid_->antennas(); }
  // [symbol], side by side in the cache until the next call. `next` is fetched ahead.
  RowsIn received(int subcarrier, int next);
  // Until the next frame, `received` subtracts this row times leak_factor at the band's centre.
  void set_leak(const Rows* leak) { leak_ = leak ? *leak : Rows(); }
  Complex leak_factor(int symbol) const {
    return std::conj(layout().symbol_phase[slot_ * layout().symbols + symbol]);
  }
  // The least-squares channel [user] at an anchor, from what it received.
  void start(int anchor, RowsIn received, RowsOut channel);
  // The same for users whose phases follow turns [user][symbol].
  void start_turned(int anchor, RowsIn received, const std::vector<Complex>& turns,
                    RowsOut channel);

  // The nearest points; with variances [user], a ramp between the two nearest.
  void decide(RowsIn values, int subcarrier, const float* variances, RowsOut sent) const;
  // Takes the trust out of blocks that have lost the lock, and returns their share of all.
  float mark_lost(Symbols& symbols) const;

 private:
  LayoutPtr layout_;
  SlidingPlan plan_;
  Rows pilots_;  // [slot][subcarrier][user]
  Rows steps_;  // [subcarrier][user]: half the points' spacing, and in the imaginary part 1 over it
  Rows received_, leak_;
  std::vector<Complex> weights_;
  const Rows* grid_ = nullptr;
  int slot_ = 0;
  float noise_ = 0;
};

}  // namespace gr::mamimo
