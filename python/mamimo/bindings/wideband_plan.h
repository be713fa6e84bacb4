#pragma once

#include "bindings.h"
#include "kernels/receivers/wideband/wideband.h"

namespace gr::mamimo {

inline WidebandPlan wideband_plan_of(const py::handle& plan) {
  const auto atoms = plan.attr("smoothing").attr("atoms").cast<py::array>();
  return {flat<std::complex<double>>(atoms),        static_cast<int>(atoms.shape(1)),
          flat<float>(plan.attr("shapes")),         flat<double>(plan.attr("motions")),
          flat<float>(plan.attr("blur")),           flat<float>(plan.attr("floor")),
          flat<float>(plan.attr("pilot_strengths"))};
}

}  // namespace gr::mamimo
