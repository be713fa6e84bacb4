// Learning the interference again from what the decided symbols leave. Defined by `relearn` in
// chain/rejection/prototype.py.
#pragma once

#include "kernels/chain/rejection/plan.h"
#include "kernels/chain/rejection/whitening.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

class Relearning {
 public:
  // Whitens the grid into `out`, which may be `grid`. Returns false, and leaves `out` alone, if the
  // decisions leave no interference. symbols: [band].
  bool run(const RejectionPlan& plan, const Allocation& allocation, const Rows& grid,
           const std::vector<const Symbols*>& symbols, Rows& out);

 private:
  void add_tile(const RejectionPlan::Tile& tile, const Allocation& allocation, const Rows& grid,
                const Symbols& symbols);

  Whitening whitening_;
  Rows rows_, reference_, received_, matched_, channels_;
  std::vector<float> at_;
};

}  // namespace gr::mamimo
