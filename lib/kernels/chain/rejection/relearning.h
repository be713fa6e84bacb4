// Learning the interference again from what the decided symbols leave. Defined by `relearn` in
// chain/rejection/prototype.py.
#pragma once

#include <functional>

#include "kernels/chain/rejection/plan.h"
#include "kernels/chain/rejection/whitening.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

// Runs a data-aided receiver. While a transport block fails and the decisions leave interference,
// it whitens that and runs the receiver again, at most three times. A block that has passed is
// final.
class Relearning : public GridReceiver {
 public:
  // `symbols` gives those of the receiver's last run.
  Relearning(std::shared_ptr<GridReceiver> receiver, std::function<const Symbols&()> symbols,
             RejectionPlan plan);
  Relearning(std::shared_ptr<Equalizer> equalizer, std::shared_ptr<Decoder> decoder,
             RejectionPlan plan);

  void run(const Rows& grid, int slot, std::vector<TransportBlock>& blocks) override;
  // One round. `out` may be `grid`; it is left alone if the result is false.
  bool relearn(const Rows& grid, int slot, const Symbols& symbols, Rows& out);
  const Symbols& symbols() const { return last_symbols_(); }

 private:
  void add_tile(const Rows& grid, int slot, const Symbols& symbols, int symbol, int subcarrier);

  std::function<void(const Rows&, int, std::vector<TransportBlock>&)> receive_;
  std::function<const Symbols&()> last_symbols_;
  const RejectionPlan plan_;
  Symbols symbols_;
  Whitening whitening_;
  Rows grid_, rows_, reference_, received_, matched_, channels_;
  std::vector<float> at_;
};

}  // namespace gr::mamimo
