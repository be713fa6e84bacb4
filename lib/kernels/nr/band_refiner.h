// MICED on a scheduled slot: its wideband equalizer, run on one band of overlapping grants as on a
// frame of their own. It starts from the slot's estimate.
#pragma once

#include "kernels/receivers/miced/band.h"
#include "kernels/nr/slot_detector.h"

namespace gr::mamimo {

class BandRefiner {
 public:
  // The slot must outlive it. `band` holds grants of the region that are linked by overlap.
  BandRefiner(const SlotPlan& plan, const Slot& slot, int region, Band band, const Rows& grid,
              const SlotNoise& noise, const SlotEstimator& estimator);

  const std::vector<int>& grants() const { return band_.grants; }
  // Both are [grant of the slot]. It writes the band's part of the grants that are `wanted`.
  void run(const std::vector<Sent>& beliefs, const std::vector<bool>& wanted,
           std::vector<Symbols>& detected);

 private:
  LayoutPtr make_layout() const;
  Estimate first_estimate(const SlotPlan& plan, const Region& region,
                          const SlotEstimator& estimator) const;
  int first() const { return kBlockSubcarriers * band_.from; }
  int width() const { return kBlockSubcarriers * (band_.to - band_.from); }

  const Slot& slot_;
  const Band band_;
  std::vector<int> symbols_;                 // of the slot, without a gap
  std::vector<std::pair<int, int>> layers_;  // the grant and its layer
  Rows grid_;
  std::shared_ptr<AidedEqualizer> equalizer_;
  Beliefs beliefs_;
  Symbols found_;
};

}  // namespace gr::mamimo
