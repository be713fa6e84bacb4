// Two-stage equalisation of FBMC. Defined by receivers/fse/prototype.py and receivers/fse/plan.py.
#pragma once

#include "kernels/core/algebra.h"
#include "kernels/receivers/linear/detector.h"

namespace gr::mamimo {

inline constexpr int kFseReach = 2;
inline constexpr int kFseNeighbours = 2 * kFseReach + 1;
inline constexpr int kMaxFseTaps = 15;
inline constexpr int kMaxFsePoints = 32;

enum class FseDesign { equivalent, estimated, known };

struct FsePlan {
  std::vector<float> weights;          // [point]
  std::vector<Complex> responses;      // [point][tap]
  std::vector<Complex> interpolation;  // [point][neighbour]
  SparseMap edges;
  std::vector<Complex> error_shape;  // [neighbour]
  std::vector<float> error_spread;   // [subcarrier]
  float floor = 0;
  DetectorMethod method = DetectorMethod::lmmse;
  FseDesign design = FseDesign::equivalent;
  bool correct = true;
  std::vector<Complex> profile;  // [user][neighbour], for the design `known`

  int points() const { return weights.size(); }
  int taps() const { return responses.size() / weights.size(); }
};

// It takes the channel as constant over the frame: an estimate's terms are mixed once, as for the
// mean symbol.
std::shared_ptr<Detector> make_fse(LayoutPtr layout, FsePlan plan);

}  // namespace gr::mamimo
