// Separates a slot's layers: it runs the linear detector on each rectangle of resource elements
// that holds the same grants. Defined by receivers/scheduled/prototype.py.
#pragma once

#include "kernels/linear/detector.h"
#include "kernels/scheduled/layers.h"
#include "kernels/scheduled/slot_estimator.h"

namespace gr::mamimo {

// Copies `count` subcarriers of one layer and symbol.
inline void copy_symbols(const Symbols& from, size_t source, Symbols& to, size_t target,
                         int count) {
  for (auto plane : {&Symbols::real, &Symbols::imag, &Symbols::sinr}) {
    std::copy_n(&(from.*plane)[source], count, &(to.*plane)[target]);
  }
}

// Copies a rectangle of a grid, whose symbols hold `subcarriers` rows, into a grid of its own.
void copy_rectangle(const Rows& grid, int subcarriers, const std::vector<int>& symbols, int first,
                    int count, Rows& out);

class SlotDetector {
 public:
  SlotDetector(std::shared_ptr<const SlotPlan> plan, DetectorMethod method)
      : plan_(plan), method_(method) {}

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
  Detector& detector_for(int layers, int symbols, int subcarriers);

  const std::shared_ptr<const SlotPlan> plan_;
  const DetectorMethod method_;
  std::map<std::array<int, 3>, std::shared_ptr<Detector>> detectors_;
  Estimate estimate_;
  Rows grid_;
  Symbols symbols_;
};

}  // namespace gr::mamimo
