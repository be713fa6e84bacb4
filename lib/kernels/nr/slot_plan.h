// What the carrier fixes of receiving any slot. See receivers/scheduled/plan.py.
#pragma once

#include "kernels/stages/grant.h"
#include "kernels/receivers/wideband/wideband.h"

namespace gr::mamimo {

// Every channel in the delay range, over a window of resource blocks, is ramp * basis *
// coefficients.
struct WindowShape {
  int rank = 0, even = 0;
  std::vector<float> basis;                 // [subcarrier][rank]
  std::vector<std::complex<double>> atoms;  // [delay][rank]
  std::vector<float> blur, floor;           // as in WidebandPlan
};

// Sums of the pilots of one CDM group on a few resource blocks, in which any channel cancels.
struct Probes {
  std::vector<Complex> weights;  // [probe][pilot], of unit norm
  std::vector<float> leaks;      // [probe]: the share of the pilots' power that is left; rising
};

// The functions over time of MICED's channel, for one number of symbols. See WidebandPlan.
struct TimeShapes {
  std::vector<float> shapes;
  std::vector<double> motions;
};

struct SlotPlan {
  std::shared_ptr<const NrTables> tables;
  std::vector<WindowShape> windows;  // [resource blocks - 1]
  std::vector<Complex> ramp;         // [subcarrier of the carrier]
  std::vector<Probes> probes[2][2];  // [DMRS type - 1][whether both covers are sent][blocks - 1]
  std::vector<TimeShapes> times;     // [symbols - 1]

  int widest() const { return windows.size(); }
};

}  // namespace gr::mamimo
