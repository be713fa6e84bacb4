// A scheduled slot's grid to its transport blocks. Defined by receivers/scheduled/prototype.py.
#pragma once

#include "kernels/chain/harq.h"
#include "kernels/nr/slot_detector.h"
#include "kernels/chain/phase/tracker.h"

namespace gr::mamimo {

struct SlotSettings {
  DetectorMethod method = DetectorMethod::lmmse;
  int ldpc_iterations = 20;
  int iterations = 0;  // of MICED
  bool reject_interference = true, track_phase = true;
  std::shared_ptr<InterferenceLog> log;  // may be null
};

struct GrantResult {
  TransportBlock block;
  bool repeated = false;  // an earlier transmission has delivered this payload
};

// The result depends on the slot at hand and on its links alone. One object serves one thread.
class SlotReceiver : public Stage {
 public:
  SlotReceiver(LayoutPtr carrier, std::shared_ptr<const SlotPlan> plan, SlotSettings settings)
      : Stage(carrier),
        plan_(plan),
        settings_(settings),
        estimator_(plan),
        detector_(plan, settings.method),
        decoder_(settings.ldpc_iterations) {}

  // It may change the grid. `links` is [grant], or empty to decode each transmission on its own.
  // It waits for the earlier transmissions that the links name, and fulfils their promises.
  void run(Rows& grid, const Grants& grants, std::vector<HarqLink>& links,
           std::vector<GrantResult>& results);

  // Of the last run.
  const Slot& slot() const { return slot_; }
  const SlotPlan& plan() const { return *plan_; }
  const SlotNoise& noise() const { return noise_; }
  const SlotEstimator& estimator() const { return estimator_; }
  const Symbols& detected(int grant) const { return detected_[grant]; }

 private:
  void finish_symbols(int grant);
  void track_phase(const Grant& grant, Symbols& symbols);
  void decode(int grant, const HarqState* earlier, GrantResult& result, HarqState& state);
  void believe(int grant, const GrantResult& result);
  void iterate(const Rows& grid, const std::vector<HarqPtr>& earlier,
               std::vector<GrantResult>& results, std::vector<HarqState>& states);

  const std::shared_ptr<const SlotPlan> plan_;
  const SlotSettings settings_;
  Slot slot_;
  SlotNoise noise_;
  SlotEstimator estimator_;
  SlotDetector detector_;
  LayerMapper mapper_;
  TransportDecoder decoder_;
  TransportEncoder encoder_;

  std::vector<Symbols> detected_;          // [grant]
  std::vector<std::vector<int8_t>> llrs_;  // [grant]: the decoder's beliefs, for MICED
  std::vector<Sent> beliefs_;              // [grant]
  Symbols places_;
  Observed observed_;
  Phases phases_;
  Aligned<float> is_data_;
  std::vector<Complex> mean_;
  std::vector<float> variance_;
};

}  // namespace gr::mamimo
