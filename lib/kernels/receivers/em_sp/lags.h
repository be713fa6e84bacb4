// The lags at which the received signal correlates with itself. Defined by
// receivers/em_sp/prototype.py.
#pragma once

#include "kernels/core/fft.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {

class LagFinder {
 public:
  // `used` is [subcarrier], and lag 0 times `leaks` [lag] undoes what guard bands leak from it.
  LagFinder(LayoutPtr layout, std::vector<int> used, std::vector<Complex> leaks, int antennas);

  // `power` is roughly the grid's, to keep the products within the FFT's range.
  std::vector<int> run(const Rows& grid, float power);

 private:
  LayoutPtr layout_;
  std::vector<int> used_;
  std::vector<Complex> leaks_, spectrum_;
  int antennas_;
  Fft fft_;
  Rows lags_;
};

}  // namespace gr::mamimo
