// Linear detection. Defined by receivers/linear/detector.py.
#pragma once

#include "kernels/stages/stages.h"

namespace gr::mamimo {

enum class DetectorMethod { mr, zf, lmmse };

// It serves any band. Receivers that detect on their way hold one too.
class LinearDetector : public Detector {
 public:
  using Detector::Detector;
  // As `run`, for users whose symbols have these prior means and variances. The variances count as
  // their mean over each subcarrier. What it finds of a symbol owes nothing to that symbol's prior.
  virtual void run_with(const Rows& grid, const Band& band, const Estimate& estimate,
                        const Beliefs& priors, Symbols& symbols) = 0;
};

std::shared_ptr<LinearDetector> make_linear_detector(LayoutPtr frame, DetectorMethod method);

}  // namespace gr::mamimo
