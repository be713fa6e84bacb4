#include "kernels/receivers/sliding/sliding.h"

#include "bindings.h"
#include "kernels/receivers/sliding/predictive.h"

namespace gr::mamimo {
namespace {

SlidingPlan sliding_plan_of(const py::handle& plan) {
  return {flat<int>(plan.attr("anchors")),    flat<int>(plan.attr("spans")),
          flat<int>(plan.attr("limits")),     flat<int>(plan.attr("used")),
          flat<Complex>(plan.attr("starts")), flat<Complex>(plan.attr("spreads")),
          flat<float>(plan.attr("turns"))};
}

}  // namespace

void bind_sliding(py::module& m) {
  py::class_<PredictiveSliding, Equalizer, std::shared_ptr<PredictiveSliding>>(m,
                                                                               "PredictiveSliding")
      .def("follow_phases", &PredictiveSliding::follow_phases);
  m.def("predictive_sliding", [](LayoutPtr layout, const py::handle& plan, int depth) {
    require(depth >= 1 && depth <= kMaxSlidingDepth, "the depth must be from 1 to 8");
    return std::make_shared<PredictiveSliding>(layout, sliding_plan_of(plan), depth);
  });
  m.def("paper_sliding", [](LayoutPtr layout, const py::handle& plan, int depth, bool mmse,
                            const py::handle& given) {
    const std::vector<Complex> correlation = flat<Complex>(given);
    require(depth >= 0 && depth <= kMaxSlidingDepth, "the depth must be from 0 to 8");
    require(correlation.empty() || int(correlation.size()) == layout->subcarriers * layout->users,
            "a correlation must be [distance, user]");
    return make_paper_sliding(layout, sliding_plan_of(plan), depth, mmse, correlation);
  });
}

}  // namespace gr::mamimo
