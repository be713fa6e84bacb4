#include "kernels/receivers/em_sp/em_sp.h"

#include "bindings.h"

namespace gr::mamimo {
namespace {

std::shared_ptr<Estimator> em_sp(LayoutPtr layout, const py::handle& given, int paths,
                                 int lag_antennas) {
  SparsePlan plan{given.attr("taps").cast<int>(),       flat<int>(given.attr("counts")),
                  sparse_map(given.attr("sums")),       flat<float>(given.attr("amplitudes")),
                  flat<int>(given.attr("subcarriers")), flat<Complex>(given.attr("responses")),
                  flat<int>(given.attr("used")),        flat<Complex>(given.attr("overlaps"))};
  require(paths >= 0 && paths <= std::min(kMaxPaths, plan.taps) && lag_antennas >= 1,
          "the paths or the antennas for the lags are out of range");
  return std::make_shared<EmSp>(layout, std::move(plan), paths, lag_antennas);
}

}  // namespace

void bind_em_sp(py::module& m) {
  m.def("em_sp", &em_sp);
}

}  // namespace gr::mamimo
