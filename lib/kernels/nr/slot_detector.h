// Separates a slot's layers: it runs the linear detector on each rectangle of resource elements
// that holds the same grants. Defined by receivers/scheduled/prototype.py.
#pragma once

#include "kernels/receivers/linear/detector.h"
#include "kernels/nr/layers.h"
#include "kernels/nr/slot_estimator.h"

namespace gr::mamimo {

// Copies `count` subcarriers of one layer and symbol.
inline void copy_symbols(const Symbols& from, size_t source, Symbols& to, size_t target,
                         int count) {
  for (auto plane : {&Symbols::real, &Symbols::imag, &Symbols::sinr}) {
    std::copy_n(&(from.*plane)[source], count, &(to.*plane)[target]);
  }
}

class SlotDetector {
 public:
  SlotDetector(std::shared_ptr<const SlotPlan> plan, DetectorMethod method)
      : plan_(plan), detector_(make_part_detector(method)) {}

  // detected: [grant], each [layer][symbol of the slot][subcarrier of the grant].
  void run(const Slot& slot, const Rows& grid, const SlotNoise& noise,
           const SlotEstimator& estimator, std::vector<Symbols>& detected);

 private:
  struct Rectangle {
    int window;
    int first, end;  // subcarriers
    std::vector<int> grants, symbols;
  };
  void gather_estimate(const Slot& slot, const SlotEstimator& estimator, const Rectangle& part,
                       int rank, int antennas);
  void detect(const Slot& slot, const Rows& grid, const Window& window, const Rectangle& part,
              std::vector<Symbols>& detected);

  const std::shared_ptr<const SlotPlan> plan_;
  const std::unique_ptr<PartDetector> detector_;
  Estimate estimate_;
  Symbols symbols_;
};

}  // namespace gr::mamimo
