// The noise in a slot, from sums of pilots in which the users cancel.
// It is kernels/chain/noise.h with the probes of receivers/scheduled/plan.py, placed for each
// slot.
#pragma once

#include "kernels/chain/rejection/log.h"
#include "kernels/core/algebra.h"
#include "kernels/nr/slot.h"
#include "kernels/nr/slot_plan.h"

namespace gr::mamimo {

class SlotNoise {
 public:
  // Makes the grid's noise white: it scales the antennas that are noisier or quieter than the usual
  // one, and with `rejects` it whitens interference. `log` may be null.
  void run(const SlotPlan& plan, const Slot& slot, Rows& grid, bool rejects, InterferenceLog* log);

  // At one antenna and subcarrier.
  float power(int region) const { return powers_[region]; }
  // The same on a grant's pilots where others' data lies on them.
  float power_under_data(int grant) const { return under_data_[grant]; }
  int alive() const { return alive_; }

 private:
  enum Kind { kClean, kLeaky, kUnderData, kMixed };
  // Pilots of one CDM group and symbol, on a few resource blocks with the same senders.
  struct Piece {
    int grant, layer, symbol, from, blocks;
    bool both_covers;
    Kind kind;
  };
  struct Probe {
    int region, grant;
    Kind kind;
    float leak;
  };
  static void find_pieces(const Slot& slot, const Band& band, int longest,
                          std::vector<Piece>& pieces);
  void add_probes(const SlotPlan& plan, const Slot& slot, const Piece& piece, int region, int most,
                  float most_leak);
  void sum_probes(const SlotPlan& plan, const Slot& slot, const Rows& grid);
  bool whiten(const SlotPlan& plan, const Slot& slot, Rows& grid, InterferenceSeen& seen);
  void weigh_antennas(Rows& grid);
  float without_clean_probes(const Slot& slot, int region, const Rows& grid);

  SparseMap map_;
  std::vector<Probe> probes_;
  Whitening whitening_;
  Rows sums_, part_, snapshots_, reference_;
  std::vector<float> energies_, signals_, powers_, under_data_;
  int alive_ = 0;
};

}  // namespace gr::mamimo
