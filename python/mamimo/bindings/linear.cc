// The kernels of the linear receivers.
#include "bindings.h"
#include "kernels/receivers/linear/detector.h"
#include "kernels/receivers/linear/least_squares.h"
#include "kernels/receivers/linear/smoothing.h"

namespace gr::mamimo {
namespace {

PilotNoise pilot_noise(const py::handle& pilots) {
  return {sparse_map(pilots.attr("probes")), pilots.attr("probes_are_clean").cast<bool>()};
}

std::shared_ptr<Estimator> least_squares(LayoutPtr layout, const py::handle& plan) {
  return make_least_squares(
      layout,
      {sparse_map(plan.attr("solve")), sparse_map(plan.attr("interpolate")),
       flat<float>(plan.attr("time_weights")), flat<float>(plan.attr("noise_gain"))},
      pilot_noise(plan.attr("pilots")));
}

std::shared_ptr<Estimator> smoothing(LayoutPtr layout, const py::handle& given, bool in_bands) {
  using Precise = std::complex<double>;
  SmoothingPlan plan;
  plan.basis = std::make_shared<ChannelBasis>(
      ChannelBasis{static_cast<int>(given.attr("basis").cast<py::array>().shape(1)),
                   flat<int>(given.attr("starts")), flat<int>(given.attr("bounds")),
                   flat<float>(given.attr("basis")), flat<Complex>(given.attr("ramp")),
                   given.attr("even").cast<int>()});
  plan.atoms = flat<Precise>(given.attr("atoms"));
  for (const py::handle group : given.attr("groups")) {
    plan.groups.push_back({flat<int>(group.attr("users")), flat<int>(group.attr("kinds")),
                           flat<Complex>(group.attr("mixing")), flat<Precise>(group.attr("grams")),
                           flat<float>(group.attr("blur")), flat<float>(group.attr("floor")),
                           flat<double>(group.attr("usage"))});
  }
  plan.despread = sparse_map(given.attr("despread"));
  plan.offsets = flat<int>(given.attr("offsets"));
  plan.segments = flat<int>(given.attr("segments"));
  plan.cluster_times = flat<double>(given.attr("pilots").attr("cluster_times"));
  if (in_bands) plan.occupied = flat<int>(given.attr("occupied"));
  return make_smoothing(layout, std::move(plan), pilot_noise(given.attr("pilots")));
}

}  // namespace

void bind_linear(py::module& m) {
  py::enum_<DetectorMethod>(m, "DetectorMethod")
      .value("mr", DetectorMethod::mr)
      .value("zf", DetectorMethod::zf)
      .value("lmmse", DetectorMethod::lmmse);
  m.def("least_squares", &least_squares);
  m.def("smoothing", &smoothing);
  m.def("linear_detector", &make_linear_detector);
}

}  // namespace gr::mamimo
