// Interference rejection for one frame: tones are subtracted, and the rest is whitened. Defined by
// chain/rejection/prototype.py.
#pragma once

#include "kernels/chain/rejection/log.h"
#include "kernels/chain/rejection/prefixes.h"

namespace gr::mamimo {

// A demodulator whose grid is free of interference, with white noise left.
class Rejector : public Demodulator {
 public:
  // `given` is as for rejection_plan. `log` may be null.
  Rejector(std::shared_ptr<Demodulator> demodulator, int antennas, std::vector<Patch> given,
           std::shared_ptr<InterferenceLog> log);

  // Call it before each frame, which must have a transmission.
  void expect(const Allocation& allocation);
  const RejectionPlan& plan() const { return plan_; }

  void run(const Samples& samples, int slot, Rows& grid) override;
  bool run_impaired(const Samples& samples, int start, int slot, const Impairments& found,
                    Rows& grid) override;
  // Learns from a grid alone. Returns false, and leaves `out` alone, if nothing had to change.
  bool run_on_grid(const Rows& grid, int slot, Rows& out);

  // The last frame's grid before it was whitened, if that gave `grid` and may have cost a user.
  const Rows* unwhitened(const Rows& grid) const;

 private:
  struct Frame;
  void clean(Frame& frame);
  void from_probes(Frame& frame);
  void from_prefixes(Frame& frame);
  void from_loud_symbols(Frame& frame);
  void whiten(Frame& frame, const Snapshots& snapshots);

  std::shared_ptr<Demodulator> demodulator_;
  const int antennas_;
  const std::vector<Patch> given_;
  RejectionPlan plan_;
  std::vector<int> shape_;  // of that plan
  PlanCache<RejectionPlan> plans_;
  std::vector<Complex> sequence_;  // of a schedule's slot
  std::shared_ptr<InterferenceLog> log_;
  ToneCanceller canceller_;
  Prefixes prefixes_;
  Whitening rounds_[3];
  Rows rows_, reference_, calm_, unwhitened_;
  bool kept_ = false;  // whether that is the last frame's
  std::vector<int> places_;
  std::vector<float> at_;
};

}  // namespace gr::mamimo
