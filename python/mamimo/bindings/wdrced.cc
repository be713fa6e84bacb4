#include "kernels/receivers/wdrced/wdrced.h"

#include "kernels/receivers/wdrced/band.h"
#include "wideband_plan.h"

namespace gr::mamimo {
namespace {

std::shared_ptr<Wdrced> wdrced(LayoutPtr layout, const py::handle& inverse, bool weighted,
                               bool diagonal, bool two_stage, float forgetting) {
  return std::make_shared<Wdrced>(layout, flat<Complex>(inverse),
                                  WdrcedVariant{weighted, diagonal, two_stage, forgetting});
}

std::shared_ptr<Equalizer> wdrced_band(std::shared_ptr<Estimator> smoothing, const py::handle& plan,
                                       std::vector<std::vector<int>> passes,
                                       std::optional<float> forgetting) {
  return make_wdrced_band(smoothing, wideband_plan_of(plan), std::move(passes), forgetting);
}

}  // namespace

void bind_wdrced(py::module& m) {
  py::class_<Wdrced, Equalizer, std::shared_ptr<Wdrced>>(m, "Wdrced")
      .def("last_estimate", &Wdrced::estimate);
  m.def("wdrced", &wdrced);
  m.def("wdrced_band", &wdrced_band);
}

}  // namespace gr::mamimo
