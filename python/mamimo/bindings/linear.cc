// The kernels of the linear receivers.
#include "bindings.h"
#include "kernels/receivers/linear/detector.h"
#include "kernels/receivers/linear/least_squares.h"
#include "kernels/receivers/linear/smoothing.h"

namespace gr::mamimo {
namespace {

std::shared_ptr<Bases> bases_of(const py::handle& given) {
  const auto bases = std::make_shared<Bases>();
  bases->span = given.attr("span").cast<double>();
  bases->ramp = flat<Complex>(given.attr("ramp"));
  for (const auto& [width, own] : given.attr("windows").cast<py::dict>()) {
    bases->windows[width.cast<int>()] = {
        own.attr("rank").cast<int>(),   own.attr("even").cast<int>(),
        flat<float>(own.attr("basis")), flat<std::complex<double>>(own.attr("atoms")),
        flat<float>(own.attr("blur")),  flat<float>(own.attr("floor"))};
  }
  for (const auto& [symbols, own] : given.attr("times").cast<py::dict>())
    bases->times[symbols.cast<int>()] = {flat<float>(own.attr("shapes")),
                                         flat<double>(own.attr("motions"))};
  return bases;
}

std::shared_ptr<Estimator> smoothing(LayoutPtr frame, BasesPtr bases, const py::handle& occupied,
                                     bool cut_off) {
  const std::vector<uint8_t> mask = flat<uint8_t>(occupied);
  require(mask.empty() || int(mask.size()) == frame->users * frame->subcarriers,
          "the occupied subcarriers must be [user, subcarrier]");
  return make_smoothing(frame, bases, {mask.begin(), mask.end()}, cut_off);
}

}  // namespace

void bind_linear(py::module& m) {
  py::enum_<DetectorMethod>(m, "DetectorMethod")
      .value("mr", DetectorMethod::mr)
      .value("zf", DetectorMethod::zf)
      .value("lmmse", DetectorMethod::lmmse);
  py::class_<Bases, std::shared_ptr<Bases>>(m, "Bases").def(py::init(&bases_of));
  m.def("least_squares", &make_least_squares);
  m.def("smoothing", &smoothing);
  m.def("linear_detector", [](LayoutPtr frame, DetectorMethod method) -> std::shared_ptr<Detector> {
    return make_linear_detector(frame, method);
  });
}

}  // namespace gr::mamimo
