// The types that the receivers' steps take and give. plans.cc binds the steps.
#include "bindings.h"
#include "plans/steps.h"

namespace gr::mamimo {

void bind_receivers(py::module& m) {
  py::enum_<DetectorMethod>(m, "DetectorMethod")
      .value("mr", DetectorMethod::mr)
      .value("zf", DetectorMethod::zf)
      .value("lmmse", DetectorMethod::lmmse);
  py::class_<Bases, std::shared_ptr<Bases>>(m, "Bases");
  py::class_<PredictiveSliding, Equalizer, std::shared_ptr<PredictiveSliding>>(m,
                                                                               "PredictiveSliding");
  py::enum_<BlockCombiner>(m, "BlockCombiner")
      .value("lmmse", BlockCombiner::lmmse)
      .value("s_mmse", BlockCombiner::s_mmse)
      .value("mr", BlockCombiner::mr);
  py::class_<GivenCovariances, std::shared_ptr<GivenCovariances>>(m, "GivenCovariances");
  py::enum_<FseDesign>(m, "FseDesign")
      .value("equivalent", FseDesign::equivalent)
      .value("estimated", FseDesign::estimated)
      .value("known", FseDesign::known);
}

}  // namespace gr::mamimo
