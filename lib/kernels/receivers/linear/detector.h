// Linear detection. Defined by receivers/linear/detector.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

enum class DetectorMethod { mr, zf, lmmse };

std::shared_ptr<Detector> make_linear_detector(LayoutPtr layout, DetectorMethod method);

// The same for rectangles of a grid, of any size, without a copy of them.
class PartDetector {
 public:
  virtual ~PartDetector() = default;
  // Of `part` it reads the users, symbols and subcarriers. Symbol t starts at the grid's rows[t].
  virtual void run(const Layout& part, const std::vector<int>& rows, const Rows& grid,
                   const Estimate& estimate, Symbols& symbols) = 0;
};

std::unique_ptr<PartDetector> make_part_detector(DetectorMethod method);

}  // namespace gr::mamimo
