#include "kernels/receivers/wdrced/wdrced.h"

#include "kernels/receivers/wdrced/band.h"
#include "bindings.h"

namespace gr::mamimo {
namespace {

std::shared_ptr<Equalizer> wdrced(LayoutPtr layout, const py::handle& inverse, bool weighted,
                                  bool diagonal, bool two_stage, float forgetting) {
  return std::make_shared<Wdrced>(layout, flat<Complex>(inverse),
                                  WdrcedVariant{weighted, diagonal, two_stage, forgetting});
}

}  // namespace

void bind_wdrced(py::module& m) {
  m.def("wdrced", &wdrced);
  m.def("wdrced_band", &make_wdrced_band);
}

}  // namespace gr::mamimo
